package e2e

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

func TestAPageWithAQueryIsAHitUntilTheUserReloads(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		var prefetched, forUser, marked atomic.Int64
		p.site.handle("/view.php", func(w http.ResponseWriter, r *http.Request) {
			map[bool]*atomic.Int64{true: &prefetched, false: &forUser}[r.Header.Get("Sec-Purpose") != ""].Add(1)
			marked.Add(int64(len(r.Header[httpcache.AddedMaxAge])))
			respond(http.StatusOK, r.URL.RawQuery, fresh)(w, r)
		})
		u := p.start().user(2)
		u.open(p.site.page("/", links("/view.php?id=1", "/view.php?id=2", "/view.php?id=3", "/view.php?id=4&action=delete", "/view.php?q=owls"),
			fresh))
		assert.EqualValues(t, 3, prefetched.Load())

		r := u.click("/view.php?id=1")
		assert.True(t, r.hit() && r.body == "id=1", r)
		assert.False(t, u.click("/view.php?id=2", "Cache-Control: max-age=0").hit())
		assert.False(t, u.click("/view.php?id=3", "Cookie: user=ann").hit()) // Squid tries the sibling first.
		assert.EqualValues(t, 2, forUser.Load())
		assert.Zero(t, marked.Load(), "the field is for the sibling alone")
	})
}

func TestReadersTeachTheShapeOfAQuery(t *testing.T) {
	t.Parallel()
	p := newPair(t, "policy", "learned").start()
	p.site.page("/show", "A record", fresh)
	list := p.site.page("/list", links("/show?record=9"), fresh)
	for n := range byte(3) {
		u := p.user(2 + n)
		u.open(list)
		assert.False(t, u.click(fmt.Sprint("/show?record=", n)).hit())
	}
	assert.EqualValues(t, 3, p.status().Prefetch.Skipped["query"])
	assert.Regexp(t, `PREFETCH.*record=9.*a query like those that readers open`, p.must("explain", list))
	u := p.user(9)
	u.open(list)
	assert.True(t, u.click("/show?record=9").hit())
	assert.EqualValues(t, 3, p.status().Prefetch.Skipped["query"])
}
