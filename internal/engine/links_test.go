package engine_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

func TestAPrefetchedPagesLinksAreReadOnlyWhenItIsOpenedAndCostNoFetch(t *testing.T) {
	const first, second weburl.URL = "https://a.test/1", "https://a.test/1/1"
	for name, c := range map[string]struct {
		fields string
		pause  time.Duration
	}{
		"a shared page":   {campus.Fresh, time.Second},
		"a copy":          {"", time.Second},
		"an expired copy": {"", 7 * time.Minute},
	} {
		m := campus.New(campus.Settings(t, "links", "1"), endless(c.fields, true))
		m.Open(1, "https://a.test/0", "")
		m.Wait(2 * time.Second)
		require.Equal(t, []weburl.URL{"https://a.test/0", first, first + ".png"}, m.Prefetches, name)
		assert.Nil(t, m.Engine.LastLinks(first), name)

		m.Wait(c.pause)
		m.Prefetches = nil
		m.Open(1, first, "")
		m.Wait(2 * time.Second)
		assert.Equal(t, []weburl.URL{second, second + ".png"}, m.Prefetches, name)
	}
}
