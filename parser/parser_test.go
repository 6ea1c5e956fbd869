package parser

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/valyala/fasthttp"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	"github.com/catalyst/catalyst/internal/testenv"
)

const site = "http://a.test"

func parseSource(t testing.TB, src Source) *Document {
	t.Helper()
	p, err := New([]string{"footer", "li:nth-child(9) > a"}, []string{".lead"})
	require.NoError(t, err)
	src.URL = site + "/d/e"
	doc, err := p.HTML(src)
	require.NoError(t, err)
	return doc
}

func parsePage(t testing.TB, page string) *Document {
	t.Helper()
	return parseSource(t, Source{Body: []byte(page)})
}

func targets(doc *Document) string {
	var list []string
	for _, l := range doc.Links {
		list = append(list, l.URL)
	}
	for _, r := range doc.Resources {
		list = append(list, r.URL)
	}
	return strings.ReplaceAll(strings.Join(list, " "), site, "")
}

func TestMediaAreThoseThatAPlayerWouldLoad(t *testing.T) {
	for page, want := range map[string]string{
		`<video src=/a><source src=/b></video><audio><source src=/c type=audio/x-ms-wma><source src=/d type='audio/mp4; codecs=x'>` +
			`<source src=/e></audio>`: "/a /d",
		`<video src=/a preload=none></video><video src=/b preload=none autoplay></video><video src="blob:x"></video><audio src=""></audio>`: "/b",
		`<audio src=/a></audio><audio src=/b></audio><audio src=/c></audio><audio ` +
			`src=/d></audio>`: "/a /b /c",
	} {
		assert.Equal(t, want, targets(&Document{Resources: parsePage(t, page).Media}), page)
	}
}

func TestReferences(t *testing.T) {
	for page, want := range map[string]string{
		`<a href=b>1</a><A HREF=" ../c#x ">2</A><area href="//b.test"><a name=x>`:                  "/d/b /c http://b.test/",
		`<a href=b>1</a><base href="/x/"><base href="/y/">`:                                        "/x/b",
		`<a href="/?a=1&amp;b=2&copy=3">1</a>`:                                                     "/?a=1&b=2&copy=3",
		`<svg><title/><style/></svg><a href=/b>1</a>`:                                              "/b",
		`<template><a href=/t>1</a></template><noscript><img src=/n></noscript><!--<a href=/c>-->`: "",
		`<script>"<a href=/s>"</script><textarea><a href=/t></textarea>`:                           "",
		strings.Repeat("<div>", 2000) + `<a href=/deep>1</a>`:                                      "/deep",
		`<img src=/a><img src=/a#b><img src="data:,"><img src=""><img src=/p width=1 height=1>`:    "/a",
		`<img src=/a srcset="/b 2x"><img srcset="/c,1 400w,/c,2 800w, /e 1600w" sizes=50vw>`:       "/a /c,2",
		`<picture><source type=image/x srcset=/a><source srcset=/b><img src=/c></picture>`:         "/b",
		`<script src=/a type=text/plain></script><script src=/b nomodule></script>`:                "",
		`<style>@import "a";@media print{b{background:url(/p)}}i{background:URL( '/\62 c' )}`:      "/d/a /bc",
	} {
		assert.Equal(t, want, targets(parsePage(t, page)), page)
	}
}

func TestMarks(t *testing.T) {
	rules := func(not string) string {
		return `<script type=speculationrules>{"prefetch":[{"where":{"and":[{"href_matches":"/*"},{"not":` + not + `}]}}]}</script>`
	}
	const link = `<a href="/x/y.php">z</a>`
	for want, pages := range map[Mark][]string{
		0: {
			link, `<a href=/x><img src=i></a>`, `<a href=/x aria-label=Home><i></i></a>`, `<a href=/x data-method=get>z</a>`,
			`<p hidden>a<p>` + link, `<ul><li hidden>a<li>` + link, `<body style="opacity:0">` + link,
			`<div class="hidden md:flex">` + link, `<div style="opacity:0.5;height:0;overflow:hidden;padding-top:50%">` + link,
			`<style>.m{display:none}@media (min-width:9px){.m{display:block}}</style><p class=m>` + link,
			`<style>@media print{.m{display:none}}</style><p class=m>` + link,
			`<div hidden id="S:0">` + link + `</div><script></script>`, `<div style="display:none"><main>` + link + `</main></div><script></script>`,
			`<a href=/x class="deleted edit-mode" data-ajax=false>z</a>`,
			rules(`{"href_matches":["/x","/wp-*.php","/*\\?(.+)","/(a|b)/*"]}`) + link, rules(`{"selector_matches":"nav a"}`) + link,
			rules(`{"selector_matches":"h2 + a"}`) + link,
		},
		Hidden: {
			`<div hidden><p>` + link, `<a href=/x style="DISPLAY : none !important">z</a>`, `<p style="left:-9999px">` + link,
			`<a href=/x aria-hidden=true>z</a>`, `<style>/* c */ b,a.t{visibility:hidden}</style><a class="u t" href=/x>z</a>`,
			`<p style="width:1px;height:1px">` + link, `<a href=/x style="font-size:0">z</a>`,
			`<div hidden id="S:0">` + link, `<div style="opacity:0">` + link + `</div><script></script>`,
		},
		Empty: {
			`<a href=/x> &nbsp;&#8203;</a>`, `<a href=/x title=t></a>`, `<a href=/x><img src=i alt=a width=1 height=1></a>`,
			`<a href=/x><b hidden>z</b></a>`,
		},
		NoFollow: {`<a href=/x rel="external NoFollow">z</a>`, `<a href=/x rel=ugc>z</a>`, link + `<meta name=ROBOTS content="index,nofollow">`},
		Download: {`<a href=/x download>z</a>`, `<a href=/x type=application/pdf>z</a>`},
		Action: {
			`<a href=/x data-turbo-method=DELETE>z</a>`, `<a href=/x onclick="return confirm('?')">z</a>`, `<a href=/x hx-post=/y>z</a>`,
			`<a href=/x data-ajax=true>z</a>`, `<a href=/x class="icon delete_item_link">z</a>`, `<a href=/x id=disable_mfa_link>z</a>`,
			`<a href=/x id=destroy_account>z</a>`, `<a href=/x class="toggle_watch_link btn">z</a>`, `<a href=/x class=add_item_url>z</a>`,
			`<a href=/x data-up-method=post>z</a>`, `<a href=/x data-phx-click=x>z</a>`, `<a href=/x wire:click=x>z</a>`,
		},
		OptOut: {
			`<div data-no-instant>` + link, `<a href=/x class="a no-prefetch">z</a>`, `<nav data-turbo-prefetch=false>` + link,
			`<meta name=turbo-prefetch content=false>` + link, `<a href=/x data-turbo=false>z</a>`, `<body data-sveltekit-preload-data=tap>` + link,
			rules(`{"href_matches":"/x/*"}`) + link, rules(`{"href_matches":{"pathname":"/:dir/*.php"}}`) + link,
			rules(`{"href_matches":"https://a.test/(w|x){/y.php}?"}`) + link,
			rules(`{"or":[{"selector_matches":"b, nav > [href$='.php']"}]}`) + `<nav>` + link,
			rules(`{"selector_matches":"p:has(b)"}`) + link,
		},
		Skipped:   {`<footer><p>` + link, `<ul>` + strings.Repeat(`<li>`, 9) + link},
		Preferred: {`<p class=lead>` + link},
	} {
		for _, page := range pages {
			if doc := parsePage(t, page); assert.Len(t, doc.Links, 1, page) {
				assert.Equal(t, want, doc.Links[0].Marks&^(Navigation|Main|Footer), page)
			}
		}
	}
}

func TestLinkText(t *testing.T) {
	doc := parsePage(t, "<a href=a> Log<b>\n out</b></a><a href=b><img alt=Delete src=i></a><a href=c>one<a href=d>two")
	var texts []string
	for _, l := range doc.Links {
		texts = append(texts, l.Text)
	}
	assert.Equal(t, []string{"Log out", "Delete", "one", "two"}, texts)
}

func TestCharsetsAndCompression(t *testing.T) {
	const page, utf8Target, legacyTarget = `<a href="/日?日">x</a>`, "/%E6%97%A5?%E6%97%A5", "/%E6%97%A5?%93%FA"
	padding := "<!--" + strings.Repeat(" ", 2000) + "-->"
	sjis, err := japanese.ShiftJIS.NewEncoder().String(page)
	require.NoError(t, err)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(page)
	require.NoError(t, err)
	for i, c := range []struct {
		src  Source
		want string
	}{
		{Source{Body: []byte(padding + page)}, utf8Target},
		{Source{Body: []byte("\ufeff" + page), ContentType: "text/html; charset=latin1"}, utf8Target},
		{Source{Body: []byte(utf16)}, utf8Target},
		{Source{Body: []byte("<meta charset=utf-8>" + sjis), ContentType: "text/html; charset=Shift_JIS"}, legacyTarget},
		{Source{Body: []byte(padding + `<meta http-equiv=Content-Type content="text/html; charset=sjis">` + sjis)}, legacyTarget},
		{Source{Body: []byte("<a href=/\xe9>x</a>")}, "/%C3%A9"},
		{Source{Body: fasthttp.AppendBrotliBytes(nil, []byte(page)), ContentEncoding: "br"}, utf8Target},
	} {
		assert.Equal(t, c.want, targets(parseSource(t, c.src)), "case %d", i)
	}
}

func TestCSS(t *testing.T) {
	doc, err := CSS(Source{URL: site + "/s/a.css", Body: []byte(`@import url(b.css) screen; @namespace url(/ns);
		@font-face{src:url(f.eot);src:local(x),url(f.woff2) format("woff2"),url(f.ttf)}
		a{background:image-set("1.png" 1x,url(2.png) 2x);content:"no.png";fill:url(#g)}/* url(c.png) */b{cursor:url(../3.png)}`)})
	require.NoError(t, err)
	assert.Equal(t, []Resource{
		{URL: site + "/s/b.css", Kind: Style},
		{URL: site + "/s/f.woff2", Kind: Font, CORS: true},
		{URL: site + "/s/1.png", Kind: Background},
		{URL: site + "/3.png", Kind: Background},
	}, doc.Resources)
}

func TestRefusals(t *testing.T) {
	_, err := New([]string{"a["}, nil)
	require.ErrorContains(t, err, `"a[" is not a CSS selector`)
	_, err = CSS(Source{URL: site, ContentEncoding: "gzip", Body: fasthttp.AppendGzipBytes(nil, make([]byte, maxSize+1))})
	require.ErrorIs(t, err, ErrTooLarge)
	doc := parsePage(t, strings.Repeat("<a href=x>y</a>", maxLinks+1))
	assert.Len(t, doc.Links, maxLinks)
	assert.True(t, doc.Truncated)
}

func hostilePages(size int) map[string]string {
	fill := func(unit string) string { return strings.Repeat(unit, size/len(unit)) }
	numbered := func(format string) string {
		var b strings.Builder
		for i := 0; b.Len() < size; i++ {
			fmt.Fprintf(&b, format, i)
		}
		return b.String()
	}
	rules := func(not string) string {
		return `<script type=speculationrules>{"prefetch":[{"where":{"not":` + not + `}}]}</script>`
	}
	long := strings.Repeat("a/", 4000)
	return map[string]string{
		// A guard that counted tags ahead of the standard tree builder would take all this for the text of a style sheet.
		"tags in an SVG's style": "<svg><style><p>" + numbered("<b id=%d>")[:size/2] + fill("<p>x")[:size/2],
		"nested areas":           strings.Repeat("<svg><area href=/a>", 250) + fill("<g style='a:b;c:d;e:f;g:h'></g>"),
		"sizes": fill(`<img srcset="a 1w" sizes="` + strings.Repeat("(min-width:9999px) 1px,", 40) + "min(" +
			strings.Repeat("1px + 1px,", 18) + `1px)">`),
		"page numbers":     fill("<a href=?page=1>1</a>"),
		"body attributes":  numbered("<body a%d>"),
		"formatting":       numbered("<b a=%d><p>"),
		"nesting":          fill("<i>"),
		"stray ends":       strings.Repeat("<i>", 600) + fill("</b>"),
		"names":            numbered("<x%[1]d></x%[1]d>"),
		"one tag":          "<a " + numbered("%x ") + ">",
		"one end tag":      "</a " + numbered("%x ") + ">",
		"attributes":       fill("<br a b c d e f g h i j k l m n o p q r s t u v w x y z>"),
		"links":            numbered("<a href=%d>x"),
		"long base":        `<base href="/` + long + `">` + numbered("<a href=%d>x"),
		"deep links":       fill(`<a href="` + strings.Repeat("é/", 200) + `">x`),
		"long links":       fill(`<a href="` + strings.Repeat("é/", 2700) + `">x`),
		"long hosts":       fill(`<a href="//` + strings.Repeat("é日", 1600) + `">x`),
		"repeated image":   fill("<img src=é>"),
		"link text":        "<a href=x>" + fill("<br>y"),
		"nested links":     strings.Repeat("<template><a href=x>", 200) + fill("<br>y"),
		"picture":          "<picture>" + fill("<source><img>"),
		"srcset":           `<img srcset="` + fill("a 1w,") + `">`,
		"styles":           fill(`<p style="a:b(c)">`),
		"sheets":           fill(`<style>a{}</style>`),
		"css urls":         "<style>" + numbered("a{b:url(%d)}"),
		"css nesting":      "<style>" + fill("@media a{"),
		"css functions":    "<style>" + fill("A("),
		"css classes":      "<style>" + numbered(".a%d{display:none}"),
		"legacy charset":   fill("\x80"),
		"entities":         "<a href=x>" + fill("&notin"),
		"comments":         fill("<!--<a>"),
		"cells":            fill("<table><td>"),
		"misplaced rows":   "<table>" + fill("<i>x<tr>"),
		"misnesting":       fill("<b><div><div><div>x</b>"),
		"reopening":        numbered("<p><b a=%d></p>x"),
		"forms":            fill("<form><div></form>"),
		"list items":       fill("<li><i>x"),
		"siblings":         "<ul>" + fill("<li>x"),
		"nested lists":     strings.Repeat("<ul><li>", 250) + fill("<p>text"),
		"class words":      fill(`<p class="` + strings.Repeat("a-B ", 100) + `"><a href=x>`),
		"pager":            `<p class="` + strings.Repeat("pager ", 1000) + `">` + numbered("<a href=%[1]d>%[1]d</a>"),
		"selector":         rules(`{"selector_matches":"i i i i i i i i i b"}`) + fill("<i>"),
		"selector classes": rules(`{"selector_matches":"`+strings.Repeat(":not(.b)", 120)+`"}`) + `<p class="` + fill("a ") + `">`,
		"selector words":   rules(`{"selector_matches":"`+strings.Repeat(":not([ID~=b])", 70)+`"}`) + `<p id="` + fill("a ") + `">`,
		"pattern":          rules(`{"href_matches":"/`+strings.Repeat("*a", 500)+`b"}`) + fill(`<a href="/`+long+`">x`),
	}
}

func withCostlySelectors(t testing.TB) *Parser {
	t.Helper()
	p, err := New([]string{"i i i i i b", "li:contains(Log) a", "li ~ li ~ li ~ b"}, []string{"li:nth-child(2n) > a", "div:has(img) a"})
	require.NoError(t, err)
	return p
}

// Bytes allocated bound the peak from above, and unlike time do not depend on the machine.
func TestHostilePagesStaySmall(t *testing.T) {
	p := withCostlySelectors(t)
	for name, page := range hostilePages(2 << 20) {
		src := Source{URL: site, Body: []byte(page)}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := p.HTML(src)
		runtime.ReadMemStats(&after)
		require.NoError(t, err)
		assert.Less(t, (after.TotalAlloc-before.TotalAlloc)>>20, uint64(64), name)
	}
}

func TestAPagesOwnSelectorsThatCostTooMuchExcludeEveryLink(t *testing.T) {
	for size, excluded := range map[int]bool{1000: false, 1 << 20: true} {
		e := exclusions{}
		e.addSelectors("a" + strings.Repeat(":not(.b)", 100))
		root, _ := buildTree([]byte("<p class=" + strings.Repeat("a", size) + ">"))
		e.match(root)
		assert.Equal(t, excluded, e.excludes("http://a.test/"), size)
	}
}

func benchmarkPages(b *testing.B, parse func([]byte) error, pages ...[]byte) {
	b.Helper()
	b.SetBytes(int64(len(bytes.Join(pages, nil))))
	b.ReportAllocs()
	for b.Loop() {
		for _, page := range pages {
			require.NoError(b, parse(page))
		}
	}
}

func parsing(p *Parser) func([]byte) error {
	return func(page []byte) error {
		_, err := p.HTML(Source{URL: site, Body: page})
		return err
	}
}

// BenchmarkHostile shows linear time: four times the size is no slower per byte.
func BenchmarkHostile(b *testing.B) {
	for _, size := range []int{512 << 10, 2 << 20} {
		for name, page := range hostilePages(size) {
			b.Run(fmt.Sprintf("%s/%dkB", name, size>>10), func(b *testing.B) { benchmarkPages(b, parsing(withCostlySelectors(b)), []byte(page)) })
		}
	}
}

func BenchmarkRealPages(b *testing.B) {
	var pages [][]byte
	for _, page := range testenv.Pages(b) {
		pages = append(pages, page)
	}
	p, err := New(nil, nil)
	require.NoError(b, err)
	b.Run("parser", func(b *testing.B) { benchmarkPages(b, parsing(p), pages...) })
	b.Run("goquery alone", func(b *testing.B) {
		benchmarkPages(b, func(page []byte) error {
			_, err := goquery.NewDocumentFromReader(bytes.NewReader(page))
			return err
		}, pages...)
	})
}

func FuzzHTML(f *testing.F) {
	for _, page := range hostilePages(100) {
		f.Add(page[:min(len(page), 300)])
	}
	f.Add(`<picture><source media="(min-width:1em)" srcset="a 1x"><img sizes="(width>1px) calc(1px),2vw" srcset="b 1w">`)
	f.Fuzz(func(t *testing.T, page string) {
		for _, r := range parsePage(t, page).Resources {
			require.Regexp(t, `^https?://[^\x00- #]+$`, r.URL)
		}
	})
}

func FuzzCSS(f *testing.F) {
	f.Add(`@import "\61";@font-face{src:url(a)}@media (max-width:2px){a{b:image-set("c" 1x)}}`)
	f.Fuzz(func(t *testing.T, sheet string) {
		doc, err := CSS(Source{URL: site, Body: []byte(sheet)})
		require.NoError(t, err)
		require.LessOrEqual(t, len(doc.Resources), maxResources)
	})
}

func TestALinkPastTheGreatestDepthKeepsItsText(t *testing.T) {
	doc := parsePage(t, strings.Repeat("<div>", 700)+"<a href=deep>Deep</a>"+strings.Repeat("</div>", 699)+
		"<nav></div><a href=after>After</a>")
	assert.Equal(t, []Link{{URL: site + "/d/deep", Text: "Deep"}, {URL: site + "/d/after", Text: "After"}}, doc.Links)
}
