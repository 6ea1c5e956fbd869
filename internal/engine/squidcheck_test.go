package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

const imageInSquid = "http://a.test/a1.png"

func withImageInSquid() *fake {
	f := newFake(1)
	image := f.line(9, "/a1.png")
	image.ContentType, image.CacheControl, image.Result = "image/png", "max-age=3600", "TCP_MISS"
	f.Observe(image, httpcache.NoCookies)
	f.cached[imageInSquid] = true
	return f
}

func TestSquidIsNotAskedForAReaderWhoHasMovedOn(t *testing.T) {
	f := withImageInSquid()
	f.view(1, "/a")
	link := f.queued[0]
	require.True(t, link.Begin())
	f.view(1, "/b")
	link.Done(content(link))
	f.settle()
	assert.Zero(t, f.asked[imageInSquid])
	assert.Zero(t, link.batch.Pending())
}

func TestAResourceThatSquidWasGivenIsFetchedOnceSquidHasLostIt(t *testing.T) {
	f := withImageInSquid()
	f.view(1, "/a")
	assert.Equal(t, []string{"/a1"}, f.fetch())
	f.view(2, "/a")
	assert.Empty(t, f.fetch())
	assert.Equal(t, 1, f.asked[imageInSquid], "Squid's answer stands for a while")
	assert.EqualValues(t, 2, f.Stats().InSquid)

	f.now = f.now.Add(SquidHitMargin + time.Second)
	delete(f.cached, imageInSquid)
	f.view(3, "/a")
	assert.Equal(t, []string{"/a1.png"}, f.fetch())
	assert.Equal(t, 2, f.asked[imageInSquid], "one MISS is enough")
}
