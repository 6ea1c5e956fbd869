package offline_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const course weburl.URL = "http://a.test/course"

func hoarding(t *testing.T, flags ...string) *campus.Campus {
	c := campus.New(campus.Settings(t, flags...), campus.Site(map[string]campus.Page{
		"/course": {Status: http.StatusMovedPermanently, Fields: "Location: /week1"},
		"/week1":  {Fields: campus.Fresh, Body: "<img src=slide.png>" + campus.Links("/week2")},
	}))
	c.Hoard.SetList([]weburl.URL{course}, nil)
	passTime(c, 3)
	return c
}

// passTime ticks the engine once a second.
func passTime(c *campus.Campus, seconds int) {
	for range seconds {
		c.Wait(time.Second)
	}
}

func TestAPassTakesRedirectsAndResourcesButNoLinksWhateverTheBudget(t *testing.T) {
	c := hoarding(t, "max-traffic", "1.1x")
	assert.Equal(t, []weburl.URL{course, "http://a.test/week1", "http://a.test/slide.png"}, c.Prefetches)
	assert.Equal(t, 3, c.Hoard.Pages()[0].Objects)
	assert.Empty(t, hoarding(t, "deny", "a.test").Prefetches)
}

func TestOnlyAWriteThatSucceedsCostsAHoardedCopy(t *testing.T) {
	for status, kept := range map[int]bool{http.StatusForbidden: true, http.StatusNoContent: false} {
		c := hoarding(t)
		c.Origin = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
		c.Send(httpcache.Request{Method: http.MethodPost, URL: "http://a.test/week1", Header: http.Header{}})
		assert.Equal(t, kept, c.Cache.Has([]byte("http://a.test/week1")))
		assert.Equal(t, kept, c.Hoard.Pages()[0].Objects == 3)
	}
}

func TestAStaleCopyIsServedOnlyDuringAnOutage(t *testing.T) {
	c := hoarding(t, "offline", "true", "links", "0")
	c.Wait(30 * time.Minute)
	assert.False(t, c.Open(1, "http://a.test/week1", "").Hit)
	c.Unreachable = true
	c.Wait(time.Hour)
	passTime(c, 10)
	require.True(t, c.Outage.Offline())
	assert.True(t, c.Open(1, "http://a.test/week1", "").Hit)
	c.Unreachable = false
	passTime(c, 10)
	assert.False(t, c.Outage.Offline())
}
