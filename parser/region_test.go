package parser

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThePartOfThePageThatALinkIsIn(t *testing.T) {
	const link, sentence = `<a href=/x>Owls</a>`, "These birds hunt at night, and are seldom seen by day in the hills. "
	for want, pages := range map[Mark][]string{
		0: {link, `<div class="has-sidebar no-header">` + link, `<div class=card-footer>` + link, `<li class="post tag-birds">` + link,
			`<div class=tabs-content>` + link},
		Navigation: {
			`<nav>` + link, `<div id=header>` + link, `<ul class=mainMenu><li>` + link, `<main><ol class=breadcrumb><li>` + link,
			`<div role=navigation>` + link,
			link + `<main>Text</main>`, link + `<h1>Title</h1>`, `<a href=/x>#12</a>`, `<nav><h2>` + link,
		},
		Navigation | Footer:   {`<footer>` + link, `<div class=site-footer>` + link},
		Navigation | Headline: {`<aside><h3>` + link},
		Main:                  {`<main>` + link, `<article><footer>` + link},
		Main | Byline:         {`<article><a href=/x rel=author>Kim</a>`, `<article><p class=post-tags>` + link},
		Prose:                 {`<p>` + sentence + link, `<div class=sidebar-left><p>` + strings.Repeat(sentence, 5) + link},
		Headline:              {`<h2>` + link, `<a href=/x><h3>Owls</h3></a>`, `<a href=/x>Why owls hunt at night in the hills</a>`},
	} {
		for _, page := range pages {
			assert.Equal(t, want, parsePage(t, page).Links[0].Marks&^Skipped, page)
		}
	}
}

func TestThePagersNextLink(t *testing.T) {
	const one, three, four = `<a href=e/page/1>1</a> `, `<a href=e/page/3>3</a> `, `<a href=e/page/4>4</a> `
	for page, want := range map[string]string{
		`<a href=/a>Previous</a><a href=/b>Next »</a>`:                                         "/b",
		`<a href=/a>下一页</a><a href=/b>Nächste Seite</a><a href=/c>التالي</a>`:                  "/a /b /c",
		`<a href=/a aria-label="Next page"><svg></svg></a>`:                                    "/a",
		`<ul class=pagination><li class=next><a href=/a></a></ul>`:                             "/a",
		`<p class=pager><a href=/a>‹</a><a href=/b>›</a><a href=/c>»</a>`:                      "/b",
		`<p><b>1</b> <a href=e/page/2>2</a> ` + three + four:                                   "/d/e/page/2",
		`<p>` + one + `<b>2</b> ` + three + `<a href=/a>Suivant</a>`:                           "/a",
		`<p>` + one + `<a href=e/page/2>2</a> ` + three:                                        "/d/e/page/2",
		`<p class=pager><a class="next-prev prev" href=/a>‹</a><a href=/b>Next 10 results</a>`: "/b",
		`<a href=/a>Next week in politics</a><a href=/b>›</a><a href=/day/2>2</a>`:             "",
	} {
		var next Document
		for _, l := range parsePage(t, page).Links {
			if l.Marks&Next != 0 {
				next.Links = append(next.Links, l)
			}
		}
		assert.Equal(t, want, targets(&next), page)
	}
	p, _ := New(nil, nil)
	for address, numbers := range map[string]string{"?page=5": "1 3 4 6 7", "?start=100": "1 2 3 4 6 7"} {
		var page string
		for n := range strings.FieldsSeq(numbers) {
			page += `<a href="?page=` + n + `">` + n + `</a>`
		}
		doc, err := p.HTML(Source{URL: site + "/news" + address, Body: []byte(page)})
		require.NoError(t, err)
		assert.NotZero(t, doc.Links[len(doc.Links)-2].Marks&Next, address)
	}
	assert.True(t, continues(site+"/threads/owls-by-night.4/page-2", site+"/threads/owls-by-night.4/page-3"))
	assert.False(t, continues(site+"/threads/owls-by-night.4/", site+"/threads/larks.9/page-2"), "it is another topic's pager")
}

func TestContentThatAScriptWillShowIsNotHidden(t *testing.T) {
	for _, page := range []string{
		`<div style="display:none"><h1>News</h1><a href=/a>Owls return</a><a href=/b>Larks leave</a></div>`,
		`<style>.in{opacity:0}</style><p>Some words.<section class=in><h2>Owls</h2><a href=/a>More</a></section>`,
	} {
		assert.NotZero(t, parsePage(t, page).Links[0].Marks&Hidden, page)
		assert.Zero(t, parsePage(t, page+"<script></script>").Links[0].Marks&Hidden, page)
	}
}

func TestANumberThatRunningTextRefersToIsNoPageNumber(t *testing.T) {
	const prose = "<main><p>The counts for the second plot were wrong for a week, as %s explains at some length, " +
		"and nobody noticed.</p></main>"
	for _, text := range []string{"#7", "#42", "#815"} {
		assert.Zero(t, parsePage(t, fmt.Sprintf(prose, "<a href=/issues/7>"+text+"</a>")).Links[0].Marks&Navigation, text)
		assert.NotZero(t, parsePage(t, "<main><a href=/posts/7>"+text+"</a></main>").Links[0].Marks&Navigation, text)
	}
}
