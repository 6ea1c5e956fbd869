package store

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// One object is too small a share of the store for Pebble to rewrite a file unasked.
func TestAnErasedObjectIsInNoFile(t *testing.T) {
	for name, size := range map[string]int{"in a table": 40, "in a blob file": 400} {
		for _, compacted := range []bool{false, true} {
			t.Run(fmt.Sprint(name, compacted), func(t *testing.T) {
				t.Parallel()
				cfg, _ := config(t)
				s, others := filled(t, cfg)
				defer s.Close()
				secret, neighbour := object(100, size), object(101, 50_000)
				require.NoError(t, errors.Join(s.Put(secret, nil), s.Put(neighbour, nil), s.save()))
				if compacted {
					require.NoError(t, s.compact(t.Context()))
				}
				require.True(t, onDisk(cfg.Dir, secret.Body))

				_, err := s.PurgeURLs(secret.URL)
				require.NoError(t, errors.Join(err, s.Erase(t.Context())))
				assert.False(t, onDisk(cfg.Dir, secret.Body))
				assert.Equal(t, len(others)+1, served(t, s, append(others, neighbour)))
			})
		}
	}
}
