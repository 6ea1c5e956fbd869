package e2e

import (
	"cmp"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// reportLoad makes a page tell the site when it has loaded, fonts and all.
const reportLoad = `<script>onload = async () => { await document.fonts.ready; fetch("/loaded", {method: "POST"}) }</script>`

func TestChromiumsClickNeverReachesTheOrigin(t *testing.T) {
	for _, look := range []string{"", "peek step1", "stare all"} {
		t.Run(cmp.Or(look, "plain"), func(t *testing.T) {
			p := newPair(t)
			if look != "" {
				p.bump(look)
			}
			click := make(chan struct{})
			p.site.handle("/wait", func(_ http.ResponseWriter, r *http.Request) {
				select {
				case <-click:
				case <-r.Context().Done():
				}
			})
			const vary = "Vary: Accept, Accept-Encoding, Accept-Language, User-Agent"
			p.site.page("/next", zip(`<link rel=stylesheet href=/s.css>`+images("/a.png", "/b.png?v=2")+links("/third.htm")+reportLoad), fresh, vary,
				"Content-Encoding: gzip")
			p.site.page("/s.css", "p {}", fresh, vary, "Content-Type: text/css")
			p.site.page("/a.png", "x", fresh, vary, "Content-Type: image/png")
			p.start().chromium(p.site.page("/", links("/next")+`<script>fetch("/wait").then(() => document.links[0].click())</script>`, fresh, vary))
			p.await("the batch", func(r *admin.Status) bool { return r.Prefetch.Batches > 0 })
			p.idle()
			close(click)

			testenv.Await(t, "the next page, and its batch", func() bool { return p.site.count("/loaded") == 1 && p.site.count("/third.htm") == 1 })
			for _, target := range []string{"/", "/next", "/s.css", "/a.png", "/b.png?v=2"} {
				assert.Equal(t, 1, p.site.count(target), target)
			}
			p.await("the hits to be counted", func(r *admin.Status) bool { return r.Traffic.CatalystHits == 4 })
		})
	}
}

func TestResourcesAreThoseThatChromiumRequests(t *testing.T) {
	fixtures, _ := filepath.Glob("testdata/*.html")
	require.NotEmpty(t, fixtures)
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			p := newPair(t, "images", "100").start()
			sheets, _ := filepath.Glob("testdata/*.css")
			for _, file := range append(sheets, fixture) {
				text, err := os.ReadFile(file)
				require.NoError(t, err)
				if file == fixture {
					p.site.page("/dir/page", string(text)+reportLoad, fresh)
				} else {
					p.site.page("/css/"+filepath.Base(file), string(text), fresh, "Content-Type: text/css")
				}
			}
			p.user(2).index("/dir/page")

			p.chromium(p.site.URL + "/dir/page")
			var requested []string
			testenv.Await(t, "the page to load", func() bool {
				requested = nil
				for _, r := range p.squid.Log() {
					if target, ours := strings.CutPrefix(r.Target, p.site.URL); ours && strings.Contains(r.UserAgent, "Chrome") &&
						target != "/favicon.ico" {
						requested = append(requested, target)
					}
				}
				return slices.Contains(requested, "/loaded")
			})
			assert.ElementsMatch(t, slices.Compact(slices.Sorted(slices.Values(requested))), append(p.site.prefetched(), "/loaded"))
		})
	}
}
