package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/live"
)

// admin makes a request of the admin port itself.
func (p *pair) admin(method, path, body string, fields ...string) (status int, text string) {
	req, err := http.NewRequestWithContext(p.t.Context(), method, "http://"+p.settings["admin"]+path, strings.NewReader(body))
	require.NoError(p.t, err)
	setFields(req.Header, fields)
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	require.NoError(p.t, err)
	defer resp.Body.Close()
	all, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(all)
}

func TestOnlyMetricsAndHealthAreOpenAndTheyNameNothing(t *testing.T) {
	p := start(t)
	u := p.user(77)
	u.index("/secret.htm", "/logout")
	u.click("/secret.htm")
	for path, want := range map[string]int{"/metrics": 200, "/healthz": 200, "/": 401, "/api/status": 401, "/api/details": 401,
		"/api/sites": 401, "/metrics/../api/details": 307} {
		code, text := p.admin("GET", path, "")
		assert.Equal(t, want, code, path)
		assert.NotRegexp(t, `secret|127\.0\.0|localhost`, text, path)
	}
	_, text := p.admin("GET", "/metrics", "")
	for _, line := range []string{"catalyst_hits_total 1", "catalyst_hits_alone_total 0", `catalyst_skipped_total{reason="action-in-url"} 1`} {
		assert.Contains(t, text, "\n"+line+"\n")
	}
	_, token, _ := strings.Cut(strings.TrimSpace(p.must("status", "--page")), "#")
	for want, fields := range map[int][]string{401: {"Cookie: token=" + token},
		403: {"Authorization: Bearer " + token, "Origin: http://elsewhere.test"}} {
		code, _ := p.admin("POST", "/api/set", `{"links":"0"}`, fields...)
		assert.Equal(t, want, code)
	}
	assert.Equal(t, 10, p.status().Links)
}

// brokenWords is a script that lists the words which are split over two lines, outside the list of URLs.
const brokenWords = `(() => {
	const broken = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range
	while (texts.nextNode()) {
		if (texts.currentNode.parentElement.closest("#recent, script, svg")) continue
		for (const word of texts.currentNode.data.matchAll(/\w{2,}/g)) {
			range.setStart(texts.currentNode, word.index)
			range.setEnd(texts.currentNode, word.index + word[0].length)
			if (new Set([...range.getClientRects()].map(box => box.top)).size > 1) broken.push(word[0])
		}
	}
	return broken
})()`

// look checks that the page fits a wide and a narrow window.
func (b tab) look(name string) {
	for _, width := range []int64{360, 1280} {
		b.do(chromedp.EmulateViewport(width, 800))
		b.await(`(refresh(), [...document.querySelectorAll("svg")].every(s => s.viewBox.baseVal.width == s.parentNode.clientWidth))`)
		assert.Equal(b.t, "true", b.run("document.documentElement.scrollWidth <= innerWidth"), "%s at %d", name, width)
		assert.Empty(b.t, b.run(brokenWords), "%s at %d", name, width)
		b.screenshot(fmt.Sprint(name, "-", width))
	}
}

// screenshot saves the page in the folder that SCREENSHOTS names, if that is set.
func (b tab) screenshot(name string) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		require.NoError(b.t, err)
		require.NoError(b.t, os.WriteFile(filepath.Join(dir, name+".png"), image, 0o600))
	}
}

func TestTheReportFitsAPhoneAndOpensWithItsAnswer(t *testing.T) {
	p := newPair(t).start()
	alone, err := live.Trial{Workload: live.Workload{Readers: 5, Clicks: 5, Reading: 100 * time.Millisecond},
		Setup: live.Alone}.Run(t.Context())
	require.NoError(t, err)
	p.settings["policy"] = "order,ppm,learned"
	report := p.must("bench", "replay", p.write("alone.log", string(alone.Log)), "--site", liveMirror(t, alone.Log), "--delay", "5ms",
		"--host-rate", "0",
		"--links", "1,3,10", "--html")
	b := p.tab(true)
	b.do(chromedp.EmulateViewport(360, 640), chromedp.Navigate(p.site.page("/report", report, "Cache-Control: no-store")))
	assert.Equal(t, "true", b.run(`[document.documentElement, document.querySelector(".wide")].every(e => e.scrollWidth <= e.clientWidth)`))
	assert.Equal(t, "true", b.run(`document.querySelector(".facts b").getBoundingClientRect().bottom < innerHeight`))
	assert.Contains(t, b.run(`document.querySelector(".answer").innerText`), "catalyst set --save")
	assert.Equal(t, "true", b.run(`[...document.querySelectorAll("svg:first-child polyline")].slice(1).map(l => `+
		`+l.getAttribute("stroke-width")).every((w, i, all) => all.length == 3 && (!i || w < all[i-1]))`),
		"each line is thinner than those under it")
	b.screenshot("report-360")
}

func TestTheStatusPageInChromium(t *testing.T) {
	p := newPair(t, "links", "3").start()
	address := strings.TrimSpace(p.must("status", "--page"))
	home, token, _ := strings.Cut(address, "#")
	b := p.tab(true)
	shows := func(id, text string) {
		t.Helper()
		b.await(fmt.Sprintf(`document.getElementById(%q).innerText.includes(%q)`, id, text))
	}
	b.do(chromedp.Navigate(home), chromedp.SendKeys("#token", "wrong\n"))
	shows("trouble", "not the token")
	b.look("locked")
	b.do(chromedp.Navigate(address))
	shows("verdict", "no request yet")
	assert.NotContains(t, b.run("location"), token)
	b.look("empty")

	// The URL has as much markup as a URL can hold.
	const markup = "/x.png?&lt;img/src=x/onerror=document.title='broken'&gt;&amp;"
	u := p.user(2)
	for n := range 8 {
		targets := series(fmt.Sprint("/", strings.Repeat("a-long-name-", n*2), n, "-%d.htm"), 8)
		p.site.page(targets[0], `<img src="`+markup+`">`, fresh)
		from := p.site.page(fmt.Sprint("/from", n), links(targets...), fresh)
		u.open(from)
		u.click(targets[n*n%7], "Referer: "+from)
	}
	shows("verdict", "Working")
	shows("recent", "onerror=document.title")
	shows("recent", "yes")
	view := p.feed()
	view(1, "http://a-site-with-a-long-name.department-of-history.invalid/")
	view(2, "http://zoo.invalid/")
	shows("sites", "zoo.invalid")
	names := `[...document.querySelectorAll("#sites td:first-child")].map(cell => cell.innerText.replace(/\s.*/s, ""))`
	assert.Equal(t, "127.0.0.1,department-of-history.invalid,zoo.invalid", b.run(names))
	b.run(`($("sort-site").click(), $("sort-site").click())`)
	assert.Equal(t, "zoo.invalid,department-of-history.invalid,127.0.0.1", b.run(names))
	b.do(chromedp.SendKeys("#site-search", "ZOO"))
	b.await(names + ` == "zoo.invalid"`)
	b.run(`($("open-zoo.invalid").click(), $("site-links").value = "0", $("site").requestSubmit())`)
	shows("site-result", "links is now 0. It does not outlive a restart")
	shows("site-advice", "left out")
	assert.Contains(t, p.must("sites", "zoo.invalid"), "zoo.invalid has its own links = 0")
	b.run(`($("site-search").value = "", showSites({settings: {}, sites: [{...siteView.report.sites[0], site: "<img src=x>"}]}))`)
	assert.Equal(t, "0", b.run(`document.querySelectorAll("img, a").length`))
	assert.Equal(t, "90", b.run(`document.querySelectorAll("#coverage circle").length`))
	assert.Equal(t, "true", b.run(`document.querySelectorAll("#month-hits circle").length >= 3`))
	b.look("busy")

	b.do(chromedp.SetValue("#set-links", "7"), chromedp.Click("#set-dry-run"), chromedp.Click("#settings button"))
	shows("result", "links is now 7. It does not outlive")
	r := p.status()
	assert.True(t, r.Links == 7 && r.DryRun)
	b.do(chromedp.SendKeys("#target", "127.0.0.1\n"))
	shows("result", fmt.Sprint("Purged the site 127.0.0.1: ", r.Store.Objects))
	assert.Equal(t, "true", b.run(`performance.getEntriesByType("resource").every(r => r.name.startsWith(location.origin + "/api/"))`))

	// Another site, in the tab that has the token, tries a request, a form and a frame.
	b.do(chromedp.Navigate(p.site.page("/other", fmt.Sprintf(`<iframe src=%[1]q></iframe><iframe name=f></iframe>
		<form target=f method=post enctype=text/plain action="%[1]sapi/set"><input name='{"links":"0","images":"' value='"}'></form>
		<script>fetch("%[1]sapi/set", {method: "POST", mode: "no-cors", credentials: "include", body: '{"links":"0"}'}).finally(() => {
			document.querySelector("[name=f]").onload = () => document.title = "done"; document.forms[0].submit() })</script>`, home), fresh)))
	b.await(`document.title == "done"`)
	assert.Equal(t, 7, p.status().Links)

	b.do(chromedp.Navigate(home))
	shows("verdict", "Dry run")
	p.stop(syscall.SIGTERM)
	shows("trouble", "does not answer")
}
