package pagelinks

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/parser"
)

// BenchmarkResources counts the lazy images that are found on the held-out pages, and the pages with too many style sheets.
func BenchmarkResources(b *testing.B) {
	p, err := parser.New(nil, nil)
	require.NoError(b, err)
	e := Extractor{p, NewRules(RulesConfig{})}
	var pages, cut, lazy, found int
	for _, page := range testenv.LabelledPages(b) {
		u, ok := weburl.Key(page.URL)
		if !ok || !page.HeldOut {
			continue
		}
		list, _, err := e.Extract(u, http.StatusOK, http.Header{"Content-Type": {page.ContentType}}, page.Body)
		require.NoError(b, err)
		pages++
		if len(slices.DeleteFunc(slices.Clone(list.Resources), func(t Target) bool { return t.Kind != parser.Style })) > maxStyles {
			cut++
		}
		doc, err := goquery.NewDocumentFromReader(bytes.NewReader(page.Body))
		require.NoError(b, err)
		for _, img := range doc.Find("img[data-src], img[data-lazy-src], img[data-srcset], img[data-original]").Not("template *").EachIter() {
			lazy++
			if slices.ContainsFunc(lazyURLs(u, img), func(image weburl.URL) bool {
				return slices.ContainsFunc(list.Resources, func(t Target) bool { return t.URL == image })
			}) {
				found++
			}
		}
	}
	b.Logf("%d of %d lazy images found; %d of %d pages have too many style sheets", found, lazy, cut, pages)
}

// lazyURLs returns every URL in the data attributes of an image, or of its picture's sources.
func lazyURLs(page weburl.URL, img *goquery.Selection) (urls []weburl.URL) {
	for _, n := range img.AddSelection(img.SiblingsFiltered("source")).Nodes {
		for _, a := range n.Attr {
			if strings.HasPrefix(a.Key, "data-") {
				for _, ref := range append(strings.Fields(a.Val), a.Val) {
					u, _ := page.Follow(strings.TrimSuffix(ref, ","))
					urls = append(urls, u)
				}
			}
		}
	}
	return urls
}
