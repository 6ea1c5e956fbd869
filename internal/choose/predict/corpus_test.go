package predict

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/parser"
)

// rankedPage is a real page with the first five links that an empty history takes from it.
type rankedPage struct {
	testenv.LabelledPage
	url      weburl.URL
	top      []weburl.URL
	verdicts []pagelinks.Verdict
}

func rankCorpus(b *testing.B) (pages []rankedPage) {
	b.Helper()
	p, err := parser.New(nil, nil)
	require.NoError(b, err)
	extractor := pagelinks.Extractor{Parser: p, Rules: pagelinks.NewRules(pagelinks.RulesConfig{})}
	h := New(Config{Parts: Learned, PrefixDepth: 2, SearchDepth: 1, Size: 1 << 20, Rules: extractor.Rules})
	for _, page := range testenv.LabelledPages(b) {
		u, ok := weburl.Key(page.URL)
		if !ok {
			continue
		}
		list, verdicts, err := extractor.Extract(u, http.StatusOK, http.Header{"Content-Type": {page.ContentType}}, page.Body)
		require.NoError(b, err, page.Name)
		ranked := rankedPage{LabelledPage: page, url: u, verdicts: verdicts}
		choices := h.Rank(Nowhere(u, time.Time{}), list)
		for _, c := range choices[:min(len(choices), 5)] {
			ranked.top = append(ranked.top, c.URL)
		}
		pages = append(pages, ranked)
	}
	return pages
}

// share counts how often something holds.
type share struct{ yes, all int }

func (s *share) add(holds bool) {
	s.all++
	if holds {
		s.yes++
	}
}

func (s share) String() string {
	return fmt.Sprintf("%d of %d (%.1f%%)", s.yes, s.all, 100*float64(s.yes)/float64(max(s.all, 1)))
}

// BenchmarkFirstChoices measures the ranking without a history, apart for the pages that rules were chosen on and for
// those held out.
func BenchmarkFirstChoices(b *testing.B) {
	pages := rankCorpus(b)
	for _, heldOut := range []bool{false, true} {
		part := slices.DeleteFunc(slices.Clone(pages), func(p rankedPage) bool { return p.HeldOut != heldOut })
		b.Logf("held out: %t\n%s\n%s\n%s", heldOut, homeFirst(part), nextInTop(b, part), contentInTop(b, part))
	}
}

func homeFirst(pages []rankedPage) string {
	home := regexp.MustCompile(`^/([a-z]{2}([-_][a-zA-Z]{2})?/?)?((index|home|default)(\.\w+)?/?)?$`)
	var first share
	for _, p := range pages {
		if p.Kind == "article" && len(p.top) > 0 {
			first.add(home.MatchString(p.top[0].Target()))
		}
	}
	return "home page first on articles: " + first.String()
}

func nextInTop(b *testing.B, pages []rankedPage) string {
	b.Helper()
	var found share
	missed := reason.Counts{}
	for _, p := range pages {
		next := nextLinks(b, p)
		if len(next) == 0 {
			continue
		}
		hit := slices.ContainsFunc(p.top, func(u weburl.URL) bool { return slices.Contains(next, u) })
		found.add(hit)
		if !hit {
			why := reason.OverLimit
			for _, v := range p.verdicts {
				if v.URL == string(next[0]) && v.Reason != reason.None {
					why = v.Reason
				}
			}
			missed[why]++
		}
	}
	return fmt.Sprintf("next page in the first five: %s; missed by %v", found, missed)
}

// nextLinks returns the URLs of a page's labelled links to the next page, less those that only run a script.
func nextLinks(b *testing.B, p rankedPage) (urls []weburl.URL) {
	b.Helper()
	if p.NextSelector == "" {
		return nil
	}
	doc, err := goquery.NewDocumentFromReader(bytes.NewReader(p.Body))
	require.NoError(b, err)
	base := p.url
	if ref, ok := doc.Find("base[href]").Attr("href"); ok {
		base, _ = p.url.Follow(ref)
	}
	for _, link := range doc.Find(p.NextSelector).EachIter() {
		if u, ok := base.Follow(link.AttrOr("href", "")); ok && u != p.url && u != base {
			urls = append(urls, u)
		}
	}
	return urls
}

// contentInTop reads testdata/content.tsv, whose rows give a page, the hash of a link's URL, and whether the link leads
// to content. A link that has no row counts as not content.
func contentInTop(b *testing.B, pages []rankedPage) string {
	b.Helper()
	table, err := os.ReadFile("testdata/content.tsv")
	require.NoError(b, err)
	labels, sampled := map[string]bool{}, map[string]bool{}
	for row := range strings.Lines(string(table)) {
		if fields := strings.Fields(row); len(fields) == 3 {
			labels[fields[0]+fields[1]], sampled[fields[0]] = fields[2] == "content", true
		}
	}
	var all, labelled share
	kinds := map[string]share{}
	for _, p := range pages {
		for _, u := range p.top {
			if content, known := labels[fmt.Sprintf("%s%08x", p.Name, uint32(idOf(u)))]; sampled[p.Name] {
				kind := kinds[p.Kind]
				kind.add(content)
				kinds[p.Kind] = kind
				all.add(content)
				labelled.add(known)
			}
		}
	}
	return fmt.Sprintf("content in the first five: %s; labelled: %s; %v", all, labelled, kinds)
}
