package apps

import (
	"cmp"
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
	b      testing.TB
	tab    context.Context
	app    app
	kind   readerKind
	site   string
	pace   *pace
	pauses []time.Duration // pauses has the time before each click.
	hovers bool            // The pointer rests on another link of each page, and then on the one that is clicked.
	random *rand.Rand
	opened map[string]bool

	// These are the times from each click to the first byte of its page and to its load event, in milliseconds.
	waits, loads []float64
	prefetched   int // prefetched counts clicks whose page the browser had asked for beforehand.
	wrong        int // wrong counts pages that were made for another kind of reader.
}

func (r *reader) visit(start string) {
	loaded := r.pace.turn(func() { r.arrive(start) })
	for _, pause := range r.pauses {
		time.Sleep(time.Until(loaded.Add(pause))) // The reader's pause is part of what is measured.
		loaded = r.pace.turn(r.click)
	}
	time.Sleep(min(slices.Max(r.pauses), 5*time.Second)) // The last page's prefetches count too.
}

func (r *reader) arrive(start string) {
	switch r.kind {
	case analytics:
		_, err := chromedp.Call(r.tab, network.SetCookie, network.SetCookieParams{Name: "_ga", Value: "GA1.1.1500000000.1700000000", URL: r.site})
		require.NoError(r.b, err)
	case signedIn:
		r.signIn(user)
	}
	r.navigate(fmt.Sprintf("location = %q", r.site+start))
	r.read()
}

func (r *reader) click() {
	element := r.choose("")
	if r.hovers {
		r.hover(r.choose(element))
		r.hover(element)
	}
	r.loads = append(r.loads, r.navigate(element+".click()"))
	if evaluate[string](r, "performance.getEntriesByType('navigation')[0].deliveryType") == "navigational-prefetch" {
		r.prefetched++
	}
	r.waits = append(r.waits, evaluate[float64](r, "performance.getEntriesByType('navigation')[0].responseStart"))
	r.read()
}

func (r *reader) signIn(name string) {
	form := r.app.login
	r.navigate(fmt.Sprintf("location = %q", r.site+form.path))
	r.navigate(fmt.Sprintf("document.querySelector(%q).value = %q; const p = document.querySelector(%q); p.value = %q; "+
		"p.form.querySelector('[type=submit]').click()",
		form.user, name, form.password, password))
}

// hover scrolls to a link, and rests the pointer on it. It reports false if the link is hidden or covered.
func (r *reader) hover(element string) bool {
	require.NoError(r.b, chromedp.Do(r.tab, chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 0, 0)))
	at := evaluate[[]float64](r, `(a => {
		a.scrollIntoView({block: "center", behavior: "instant"})
		const box = a.getClientRects()[0], at = box && [box.x + box.width/2, box.y + box.height/2]
		return at && a.contains(document.elementFromPoint(...at)) ? at : []
	})(`+element+")")
	if len(at) == 0 {
		return false
	}
	require.NoError(r.b, chromedp.Do(r.tab, chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, at[0], at[1])))
	time.Sleep(pointerRests)
	return true
}

func (r *reader) read() {
	r.opened[evaluate[string](r, "location.href.split('#')[0]")] = true
	if mark := r.app.login.signedIn; mark != "" &&
		evaluate[bool](r, fmt.Sprintf("!!document.querySelector(%q)", mark)) != (r.kind == signedIn) {
		r.wrong++
	}
}

// choose returns a script for a link of the content, other than the one given. Each link that leads to a new page is
// as likely as any other.
// Only where there is none does the reader go back to an old one.
func (r *reader) choose(other string) (element string) {
	for _, oldToo := range []bool{false, true} {
		for _, selector := range []string{r.app.content, r.app.next} {
			visible := fmt.Sprintf("[...document.querySelectorAll(%q)].filter(a => a.getClientRects().length)", cmp.Or(selector, "none"))
			var elements []string
			for _, u := range evaluate[[]string](r, "[...new Set("+visible+".map(a => a.href.split('#')[0]))]") {
				element := fmt.Sprintf("%s.find(a => a.href.split('#')[0] == %q)", visible, u)
				if (oldToo || !r.opened[u]) && strings.HasPrefix(u, r.site) && element != other {
					elements = append(elements, element)
				}
			}
			if len(elements) > 0 {
				return elements[r.random.IntN(len(elements))]
			}
		}
	}
	require.NotEmpty(r.b, other, "no link on %.300s", evaluate[string](r, "location + document.body.innerText"))
	return other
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
