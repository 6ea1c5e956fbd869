package apps

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

// readerKind is the cookies that a reader arrives with.
type readerKind string

const (
	noCookies readerKind = "none"
	analytics readerKind = "analytics"
	signedIn  readerKind = "signed-in"
)

const (
	clicksPerVisit = 10
	pointerRests   = 300 * time.Millisecond
	// Headless Chromium's own name would mark it as a robot.
	userAgent = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"
)

// reader is a person with a new browser.
type reader struct {
	b       *testing.B
	tab     context.Context
	app     app
	kind    readerKind
	site    string
	reading time.Duration // reading is the time spent on each page.
	hovers  bool
	random  *rand.Rand
	opened  map[string]bool

	// These are the times from each click to the first byte of its page and to its load event, in milliseconds.
	waits, loads []float64
	prefetched   int // prefetched counts clicks whose page the browser had asked for beforehand.
	wrong        int // wrong counts pages that were made for another kind of reader.
}

func (r *reader) visit(start string) {
	switch r.kind {
	case analytics:
		_, err := chromedp.Call(r.tab, network.SetCookie, network.SetCookieParams{Name: "_ga", Value: "GA1.1.1500000000.1700000000", URL: r.site})
		require.NoError(r.b, err)
	case signedIn:
		r.signIn(user)
	}
	r.navigate(fmt.Sprintf("location = %q", r.site+start))
	r.read()
	for range clicksPerVisit {
		selector, link := r.choose()
		element := fmt.Sprintf("[...document.querySelectorAll(%q)].find(a => a.href.split('#')[0] == %q)", selector, link)
		if r.hovers {
			r.hover(element)
		}
		r.loads = append(r.loads, r.navigate(element+".click()"))
		if evaluate[string](r, "performance.getEntriesByType('navigation')[0].deliveryType") == "navigational-prefetch" {
			r.prefetched++
		}
		r.waits = append(r.waits, evaluate[float64](r, "performance.getEntriesByType('navigation')[0].responseStart"))
		r.read()
	}
}

func (r *reader) signIn(name string) {
	form := r.app.login
	r.navigate(fmt.Sprintf("location = %q", r.site+form.path))
	r.navigate(fmt.Sprintf("document.querySelector(%q).value = %q; const p = document.querySelector(%q); p.value = %q; "+
		"p.form.querySelector('[type=submit]').click()",
		form.user, name, form.password, password))
}

// hover scrolls to a link, and rests the pointer on it.
func (r *reader) hover(element string) {
	require.NoError(r.b, chromedp.Do(r.tab, chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 0, 0)))
	at := evaluate[[]float64](r, "(a => { a.scrollIntoView({block: 'center', behavior: "+
		"'instant'}); const box = a.getClientRects()[0]; return [box.x + box.width/2, box.y + box.height/2] })("+element+")")
	require.NoError(r.b, chromedp.Do(r.tab, chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, at[0], at[1])))
	time.Sleep(pointerRests)
}

func (r *reader) read() {
	r.opened[evaluate[string](r, "location.href.split('#')[0]")] = true
	if mark := r.app.login.signedIn; mark != "" &&
		evaluate[bool](r, fmt.Sprintf("!!document.querySelector(%q)", mark)) != (r.kind == signedIn) {
		r.wrong++
	}
	time.Sleep(r.reading) // The reader's pause is part of what is measured.
}

// choose takes a link of the content that leads to a new page: the k-th in proportion to 1/k.
func (r *reader) choose() (selector, link string) {
	var links []string
	for _, selector = range []string{r.app.content, r.app.next} {
		links = evaluate[[]string](r, fmt.Sprintf("[...new Set([...document.querySelectorAll(%q)].map(a => a.href.split('#')[0]))]", selector))
		links = slices.DeleteFunc(links, func(u string) bool { return r.opened[u] || !strings.HasPrefix(u, r.site) })
		if len(links) > 0 {
			break
		}
	}
	require.NotEmpty(r.b, links)
	for {
		if k := r.random.IntN(len(links)); r.random.Float64() < 1/float64(k+1) {
			return selector, links[k]
		}
	}
}

// navigate runs a script that leaves the page, and returns the time to the next page's load event.
func (r *reader) navigate(script string) (load float64) {
	evaluate[bool](r, "window.left = true; setTimeout(() => {"+script+"}); true")
	testenv.Await(r.b, script, func() bool {
		time.Sleep(100 * time.Millisecond) // Polling straight away would slow the page.
		load, _ = chromedp.Run(r.tab, chromedp.Evaluate[float64](
			"window.left ? 0 : performance.getEntriesByType('navigation')[0].loadEventStart"))
		return load > 0
	})
	return load
}

func evaluate[T bool | float64 | string | []string | []float64](r *reader, script string) T {
	value, err := chromedp.Run(r.tab, chromedp.Evaluate[T](script))
	require.NoError(r.b, err, script)
	return value
}
