package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

func TestAResourceThatSquidWasGivenIsFetchedOnceSquidHasLostIt(t *testing.T) {
	f := newFake(1)
	image := f.line(9, "/a1.png")
	image.ContentType, image.CacheControl, image.Result = "image/png", "max-age=3600", "TCP_MISS"
	f.Observe(image, httpcache.NoCookies)
	f.cached[image.URL] = true

	f.view(1, "/a")
	assert.Equal(t, []string{"/a1"}, f.fetch())
	f.view(2, "/a")
	assert.Empty(t, f.fetch())
	assert.Equal(t, 1, f.checks, "Squid's answer stands for a while")
	assert.EqualValues(t, 2, f.Stats().InSquid)

	f.now = f.now.Add(squidHitMargin + time.Second)
	delete(f.cached, image.URL)
	f.view(3, "/a")
	assert.Equal(t, []string{"/a1.png"}, f.fetch())
}
