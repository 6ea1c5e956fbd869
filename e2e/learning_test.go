package e2e

import (
	"net/http"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

func TestTheLastLinkIsTakenOnceReadersHaveChosenIt(t *testing.T) {
	t.Parallel()
	p := newPair(t, "links", "1", "policy", "learned")
	p.extra = "store_miss deny all" // Keep the chosen page out of Squid's own cache.
	home := p.site.page("/home", links(series("/%d.htm", 40)...), fresh)
	p.start()
	for n := range byte(4) {
		u := p.user(2 + n)
		u.open(home)
		u.click("/40.htm", "Referer: "+home)
	}
	require.Equal(t, []string{"/home", "/1.htm"}, p.site.prefetched()[:2])
	u := p.user(10)
	u.open(home)
	assert.True(t, u.click("/40.htm", "Referer: "+home).hit())

	u.open("POST " + p.site.URL + "/40.htm") // A POST removes the page from the store.
	require.Zero(t, p.stop(syscall.SIGTERM))
	p.serve()
	p.awaitNewFeed()
	before := p.site.count("/40.htm")
	p.user(11).send(home)
	testenv.Await(t, "the prefetch after the restart", func() bool { return p.site.count("/40.htm") == before+1 })
	out, _ := p.run("explain", home)
	assert.Regexp(t, `PREFETCH +\d+\.\d% +\S+/40.htm +\(clicks from this page`, out)

	for _, subject := range []string{"127.0.0.2", p.site.URL} {
		out, err := p.run("forget", subject)
		require.NoError(t, err, out)
		assert.Regexp(t, `: [1-9]\d* records`, out)
	}
	p.stop(syscall.SIGKILL)
	p.serve()
	assert.Zero(t, p.status().History.Records)
}

func TestPopularObjectsAreKeptFresh(t *testing.T) {
	// Squid does not keep an empty body that goes stale so soon.
	for way, body := range map[string]string{"in Squid": "logo", "as a sibling": "", "over ICAP": "logo"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "refresh-rate", "100kB")
			if way == "over ICAP" {
				p.bump("peek step1")
			}
			logo := p.site.handle("/logo", func(w http.ResponseWriter, r *http.Request) {
				code := map[string]int{"": http.StatusOK, `"v1"`: http.StatusNotModified}[r.Header.Get("If-None-Match")]
				respond(code, body, "Cache-Control: max-age=8", `ETag: "v1"`, "Content-Type: image/png")(w, r)
			})
			p.start()
			for n := range byte(3) {
				p.user(2 + n).get(logo)
			}
			users := func() int {
				return len(p.site.seen(func(r *http.Request) bool { return r.URL.Path == "/logo" && !isPrefetch(r) }))
			}
			before := users()
			p.await("its first lifetime to pass", func(r *admin.Status) bool { return r.Prefetch.Refreshes >= 2 })
			r := p.user(9).get(logo)
			assert.Equal(t, []bool{way == "in Squid", way != "in Squid"}, []bool{r.logged.SquidHit(), r.hit()})
			assert.Equal(t, before, users())
			assert.Equal(t, `"v1"`, p.site.seen(isPrefetch)[1].Header.Get("If-None-Match"))
		})
	}
}
