package e2e

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

// tab is a Chromium that stays open until the test ends. All that it sends goes to the pair's Squid, or to loopback.
type tab struct {
	t   testing.TB
	ctx context.Context
}

func (p *pair) tab(loopbackDirect bool) tab {
	return tab{p.t, testenv.Chromium(p.t, p.squid.HTTP, p.ca.Pin(), loopbackDirect)}
}

// chromium starts to open a page through Squid.
func (p *pair) chromium(url string) tab {
	b := p.tab(false)
	b.run("location = " + strconv.Quote(url))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	require.NoError(b.t, chromedp.Do(ctx, steps...))
}

// point rests the pointer on the first link with that href, and leaves it there.
func (b tab) point(href string) {
	b.t.Helper()
	var x, y float64
	_, err := fmt.Sscanf(b.run(fmt.Sprintf(
		`(r => [r.x + r.width/2, r.y + r.height/2])(document.querySelector('a[href=%q]').getClientRects()[0])`,
		href)), "%g,%g", &x, &y)
	require.NoError(b.t, err)
	b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 0, 0), chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x, y))
}

// run returns the value of a script, as text.
func (b tab) run(script string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	require.NoError(b.t, err, script)
	return text
}

// await waits for a condition in JavaScript, across navigations.
func (b tab) await(condition string) {
	b.t.Helper()
	testenv.Await(b.t, condition, func() bool {
		holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		return holds
	})
}
