package engine

import (
	"bytes"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/parser"
)

func listOf(t testing.TB, u weburl.URL, page string) *pagelinks.List {
	t.Helper()
	p, err := parser.New(nil, nil)
	require.NoError(t, err)
	list, err := pagelinks.Extractor{Parser: p, Rules: pagelinks.NewRules(pagelinks.RulesConfig{})}.Read(u, httpcache.Saved([]byte(page)))
	require.NoError(t, err)
	return list
}

func TestAClientIsGivenImagesForTheScreenThatItHasShown(t *testing.T) {
	for _, c := range []struct {
		name, agent, before, after, want string
	}{
		{name: "no evidence", want: "/b1.png"},
		{name: "before the page is read", before: "/a2.png", want: "/b2.png"},
		{name: "after the page is read", after: "/a2.png", want: "/b2.png"},
		{name: "another image", after: "/logo.png", want: "/b1.png"},
		{name: "a phone", agent: "Mobile Safari", want: "/b2.png"},
		{name: "a phone that takes small images", agent: "Mobile Safari", after: "/a1.png", want: "/b1.png"},
	} {
		f := newFake(1)
		ask := func(client byte, path, contentType string) {
			r := f.line(client, path)
			r.UserAgent, r.ContentType = c.agent, contentType
			f.Observe(r, httpcache.NoCookies)
		}
		f.cacheLinks("http://a.test/b", cachedLinks{List: listOf(t, "http://a.test/b", `<img src=b1.png srcset="b2.png 2x">`)})
		f.held["http://a.test/b"] = true
		f.cacheLinks("http://a.test/c", cachedLinks{List: listOf(t, "http://a.test/c", `<a href=b>More</a>`)})
		if c.before == "" {
			f.cacheLinks("http://a.test/a", cachedLinks{List: listOf(t, "http://a.test/a", `<img src=a1.png srcset="a2.png 2x">`)})
		}
		ask(1, "/a", "text/html")
		ask(2, "/a2.png", "image/png") // Another client's screen says nothing.
		if c.before != "" {
			ask(1, c.before, "image/png")
			f.settle()
			require.True(t, f.queued[0].Begin())
			f.queued[0].Done(request.Outcome{Links: listOf(t, "http://a.test/a", `<img src=a1.png srcset="a2.png 2x">`)})
			f.queued = nil
		}
		ask(1, "/"+strings.TrimPrefix(c.after, "/"), "image/png")
		ask(1, "/c", "text/html")
		assert.Equal(t, []string{c.want}, f.fetch(), c.name)
	}
}

// responsiveImages returns the markup of a real page's first images that have a srcset. Their URLs are replaced, so
// that a browser asks only the test's server for them.
func responsiveImages(b *testing.B, page testenv.LabelledPage, serial *int) (images []string) {
	b.Helper()
	doc, err := goquery.NewDocumentFromReader(bytes.NewReader(page.Body))
	require.NoError(b, err)
	descriptor := regexp.MustCompile(`\s([\d.]+[wx])\s*(,|$)`)
	name := func() string { *serial++; return fmt.Sprint("i", *serial, ".png") }
	tag := func(s *goquery.Selection) string {
		var set []string
		for _, m := range descriptor.FindAllStringSubmatch(s.AttrOr("srcset", ""), -1) {
			set = append(set, name()+" "+m[1])
		}
		if set == nil && s.AttrOr("srcset", "") != "" {
			set = []string{name()}
		}
		markup := fmt.Sprintf(`<%s src=%s srcset="%s"`, goquery.NodeName(s), name(), strings.Join(set, ", "))
		for _, key := range []string{"sizes", "media", "type"} {
			markup += fmt.Sprintf(` %s="%s"`, key, html.EscapeString(s.AttrOr(key, "")))
		}
		return markup + ">"
	}
	for _, img := range doc.Find("img[srcset], picture > img").EachIter() {
		if len(images) < 10 {
			sources := img.SiblingsFiltered("picture > source").Map(func(_ int, s *goquery.Selection) string { return tag(s) })
			images = append(images, "<picture>"+strings.Join(sources, "")+tag(img)+"</picture>")
		}
	}
	return images
}

// BenchmarkScreens compares the images that catalyst takes with Chromium's. A browser opens the held-out pages in turn,
// so each page's images are chosen by what it took on other sites.
func BenchmarkScreens(b *testing.B) {
	var pages []string
	serial := 0
	for _, page := range testenv.LabelledPages(b) {
		if images := responsiveImages(b, page, &serial); page.HeldOut && len(images) > 0 {
			pages = append(pages, strings.Join(images, ""))
		}
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Content-Type", "text/html"); strings.HasSuffix(r.URL.Path, "/") {
			_, _ = fmt.Fprint(w, `<!doctype html><meta name=viewport content="width=device-width"><style>img{display:none}</style>`+
				strings.Join(pages, ""))
		}
	}))
	defer server.Close()
	tab := testenv.Chromium(b, server.URL, "", true)
	for i, s := range []struct {
		width, height int64
		density       float64
	}{{1366, 650, 1}, {1920, 950, 1}, {1536, 730, 1.25}, {1707, 820, 1.5}, {1512, 860, 2}, {820, 1100, 2}, {412, 800, 2.625}, {393, 660, 3}} {
		address := fmt.Sprintf("%s/%d/", server.URL, i)
		require.NoError(b, chromedp.Do(tab, chromedp.EmulateViewport(s.width, s.height, chromedp.EmulateScale(s.density)),
			chromedp.Navigate(address)))
		taken, err := chromedp.Run(tab, chromedp.Evaluate[[]weburl.URL](`[...document.images].map(i => i.currentSrc)`))
		require.NoError(b, err)
		var guess screenGuess
		var fixed, learned, all int
		for _, page := range pages {
			list := listOf(b, weburl.URL(address), page)
			chosen := list.ResourcesFor(guess.best())
			guess = screenGuess{scores: guess.scores}
			guess.offer(list.Variants)
			for j, t := range list.Resources {
				fixed += map[bool]int{true: 1}[t.URL == taken[all]]
				learned += map[bool]int{true: 1}[chosen[j].URL == taken[all]]
				guess.took(shortHash(taken[all]))
				all++
			}
		}
		require.Len(b, taken, all)
		b.Logf("%v: of %d images on %d pages, %.0f%% match the first screen, and %.0f%% the learned one",
			s, all, len(pages), 100*float64(fixed)/float64(all), 100*float64(learned)/float64(all))
	}
}
