package pagelinks

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/parser"
)

const site = "http://a.test"

func newExtractor(t *testing.T) Extractor {
	t.Helper()
	p, err := parser.New([]string{"footer"}, []string{"main"})
	require.NoError(t, err)
	return Extractor{p, NewRules(RulesConfig{})}
}

func (e Extractor) page(t *testing.T, address, body string, header http.Header) (*List, []Verdict) {
	t.Helper()
	header.Set("Content-Type", "text/html; charset=utf-8")
	list, verdicts, err := e.Extract(weburl.URL(address), http.StatusOK, header, []byte(body))
	require.NoError(t, err)
	return list, verdicts
}

func TestOccurrencesOfALinkAreMerged(t *testing.T) {
	list, verdicts := newExtractor(t).page(t, site+"/", `<a href=#a>x</a><a href=/menu hidden>x</a><a href=/p#1>x</a><a href=/p#2>x</a>
		<a href=/u/81>Settings</a><a href=/u/81>Unsubscribe</a><a href=/trap></a><a href=/menu>x</a><a href=mailto:a>x</a>
		<footer><a href=/legal>x</a></footer><main><a href=/story>x</a></main><img src=/logout><img src=/i.png?v=1>`, http.Header{})
	assert.Equal(t, []Verdict{
		{site + "/", reason.SamePage}, {site + "/p", reason.None}, {site + "/u/81", reason.ActionText}, {site + "/trap", reason.Empty},
		{site + "/menu", reason.None}, {"mailto:a", reason.NotHTTP}, {site + "/legal", reason.Selector}, {site + "/story", reason.None},
	}, verdicts)
	assert.Equal(t, []Target{{URL: site + "/story", Marks: parser.Preferred | parser.Main}, {URL: site + "/p", Role: Menu},
		{URL: site + "/menu", Role: Menu}}, list.Links)
	assert.Equal(t, []Target{{URL: site + "/i.png?v=1", Kind: parser.Image}}, list.Resources)
}

func TestOneNoFollowExcludesAnyLinkButTheHomePage(t *testing.T) {
	list, _ := newExtractor(t).page(t, site+"/p",
		`<a href=/>x</a><a href=/ rel=nofollow>x</a><a href=/q>x</a><a href=/q rel=nofollow>x</a>`, http.Header{})
	assert.Equal(t, []Target{{URL: site + "/", Role: Home}}, list.Links)
}

func TestNoFollowHeader(t *testing.T) {
	for value, links := range map[string]int{"noindex, NOFOLLOW": 0, "bot: nofollow": 0, "none": 0, "max-image-preview:none": 1} {
		list, _ := newExtractor(t).page(t, site+"/", `<a href=/p>x</a>`, http.Header{"X-Robots-Tag": {value}})
		assert.Len(t, list.Links, links, value)
	}
}

func TestPickerRefillsSlotsThatAreGivenBack(t *testing.T) {
	p := PickResources(1)
	p.Offer([]Target{{URL: "a", Kind: parser.Image}, {URL: "b", Kind: parser.Image}, {URL: "c", Kind: parser.Image},
		{URL: "s", Kind: parser.Style}})
	drain := func() (got weburl.URL) {
		for t, ok := p.Next(); ok; t, ok = p.Next() {
			got += t.URL
		}
		return got
	}
	assert.EqualValues(t, "sa", drain())
	p.GiveBack(parser.Image)
	assert.EqualValues(t, "b", drain())
}

func TestFewWikispeediaLinksAreTakenForActions(t *testing.T) {
	packed, err := os.ReadFile(testenv.Data(t, "wikispeedia/site.tsv.gz"))
	require.NoError(t, err)
	table, err := coding.Decode(packed, "gzip", 1<<30)
	require.NoError(t, err)
	e, total, skipped := newExtractor(t), 0, map[string]int{}
	for row := range strings.Lines(string(table)) {
		var page strings.Builder
		for name := range strings.SplitSeq(strings.Split(row, "\t")[2], ";") {
			fmt.Fprintf(&page, `<a href="/wp/%s.htm">%s</a>`, name, strings.ReplaceAll(name, "_", " "))
		}
		_, verdicts := e.page(t, site+"/", page.String(), http.Header{})
		for _, v := range verdicts {
			total++
			if v.Reason != reason.None && v.Reason != reason.Empty {
				skipped[v.URL]++
			}
		}
	}
	sum := 0
	for _, n := range skipped {
		sum += n
	}
	t.Logf("%d of %d links skipped: %v", sum, total, skipped)
	assert.Greater(t, total, 100_000)
	assert.Less(t, float64(sum)/float64(total), 0.005)
}

func TestRealPagesAreReadWholeAndHaveLinksToTake(t *testing.T) {
	e := newExtractor(t)
	for address, body := range testenv.Pages(t) {
		list, _ := e.page(t, address, string(body), http.Header{})
		assert.False(t, list.Truncated, address)
		assert.NotEmpty(t, list.Links, address)
	}
}

func TestEveryWayOfStatingAReferrerPolicyIsRead(t *testing.T) {
	const plain = "<a href=next>More</a><img src=a.png>"
	for _, c := range []struct {
		field, page string
		want        parser.Mark
	}{
		{"", plain, 0},
		{"no-referrer", plain, parser.NoReferrer},
		{"no-referrer, origin, made-up", plain, 0},
		{"Same-Origin", plain, parser.SameOriginReferrer},
		{"", `<meta name=Referrer content=never>` + plain, parser.NoReferrer},
		{"", `<a href=next>More</a><a rel="noopener noreferrer" href=next>More</a><img referrerpolicy=no-referrer src=a.png>`, parser.NoReferrer},
		{"", `<a referrerpolicy=same-origin href=next>More</a><picture><source srcset=a.png><img referrerpolicy=same-origin></picture>`,
			parser.SameOriginReferrer},
	} {
		list, _ := newExtractor(t).page(t, site+"/", c.page, http.Header{"Referrer-Policy": {c.field}})
		assert.Equal(t, []parser.Mark{c.want, c.want}, []parser.Mark{list.Links[0].Marks | list.Marks, list.Resources[0].Marks}, c)
	}
}

func TestPickerLeavesTheListsThatItIsOfferedAsTheyAre(t *testing.T) {
	page := []Target{{URL: "1", Kind: parser.Image}, {URL: "2", Kind: parser.Style}, {URL: "3", Kind: parser.Image}}
	before, p := slices.Clone(page), PickResources(3)
	p.Offer(page)
	p.Offer([]Target{{URL: "4", Kind: parser.Style}})
	var order weburl.URL
	for next, ok := p.Next(); ok; next, ok = p.Next() {
		order += next.URL
	}
	assert.EqualValues(t, "2413", order)
	assert.Equal(t, before, page)
}

func TestALinksTextMayShowADownloadOrASwitch(t *testing.T) {
	for text, want := range map[string]reason.Reason{
		"Full report (PDF, 12 MB)": reason.Download, "Minutes [docx]": reason.Download, "Rapport (3,4 Mo)": reason.Download,
		"Data (ZIP 800kB)":  reason.Download,
		"Toggle visibility": reason.ActionText, "Switch currency": reason.ActionText, "Change language": reason.ActionText,
		"How to make a PDF": reason.None, "Formats (JSON)": reason.None, "Language change": reason.None, "Columbia (MO)": reason.None,
	} {
		_, verdicts := newExtractor(t).page(t, site+"/", "<a href=/item/17>"+text+"</a>", http.Header{})
		assert.Equal(t, []Verdict{{site + "/item/17", want}}, verdicts, text)
	}
}
