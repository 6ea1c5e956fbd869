package lookup

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

func TestMemoryKeepsAPartOfMoreObjectsThanItCanHold(t *testing.T) {
	const objects, rounds = 1000, 20
	hot, hits := &New(nil, nil, nil).hot, 0
	for n := range objects * rounds {
		u := weburl.URL(strconv.Itoa(n % objects))
		if _, held := hot.objects.Get(u); held {
			hits++
		} else {
			hot.offer(&httpcache.Object{URL: u}, 3*hotBytes/objects)
		}
	}
	assert.Greater(t, hits, objects*rounds/4, "plain LRU would have none")
	assert.LessOrEqual(t, hot.objects.Cost(), hotBytes)
}
