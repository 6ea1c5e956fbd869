package engine

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// MaxLineAge is the age from which a log line is taken to be from Squid's backlog.
const MaxLineAge = 10 * time.Second

// Late reports whether a log line is too old to prefetch for.
func Late(r *accesslog.Record, now time.Time) bool { return now.Sub(r.Time) > MaxLineAge }

// Observe takes a line of Squid's log, and what the request's cookies allowed before that line was known. It returns the
// kind of request, which is views.Other unless a user has just made it.
func (e *Engine) Observe(line *accesslog.Record, access httpcache.Access) views.Kind {
	current := !line.Own() && !Late(line, e.Now())
	if current && slices.ContainsFunc(e.cfg.Interceptors, func(i Interceptor) bool { return i.Intercept(line) }) {
		return views.Other
	}
	if line.URL != "" {
		e.trials.observe(line, access.Under(e.cache.Level(line.URL)))
	}
	if line.URL != "" && line.Unsafe() {
		e.observeUnsafe(line)
	}
	if !current {
		return views.Other
	}
	r := e.track(line, access)
	e.observeUser(r)
	return r.Kind
}

// ObserveUsedPrefetch takes the line of a browser's own prefetch, once its user has clicked on that link on the page from.
// The click made no request, so this stands in for its page view. The line's Ahead says how long before the click the prefetch
// began, as far as that saved waiting. If the user has left the page already, the view is
// counted and learned from, but nothing is fetched for it.
func (e *Engine) ObserveUsedPrefetch(line accesslog.Record, from weburl.URL, access httpcache.Access, left bool) {
	line.Time, line.Elapsed, line.Referer, line.Purpose, line.Destination = e.Now(), line.Elapsed-line.Ahead, string(from), "", "document"
	r := e.track(&line, access)
	if left {
		e.notifyBudgets(r)
		e.learn(r, r.URL, false)
	} else {
		e.observeUser(r)
	}
}

func (e *Engine) track(line *accesslog.Record, access httpcache.Access) views.Request {
	return views.NewRequest(line, e.tracker.Observe(line), access)
}

func (e *Engine) observeUser(r views.Request) {
	if r.URL == "" || r.Unsafe() {
		e.notifyObservers(r)
		return
	}
	usedPrefetch := e.squid(r.Squid).observe(r)
	if usedPrefetch {
		e.Used(r.URL)
	}
	r.Missed = e.whyMissed(r)
	e.notifyObservers(r)
	e.removeSuperseded(r.Record)
	if v := e.queried[r.URL]; v != nil {
		v.over, v.replaced = true, true
	}
	if e.cfg.History != nil && r.URL.Target() == "/robots.txt" {
		e.cfg.History.Robot(r.Browser, e.Now())
	}
	if r.Kind == views.PageView || r.Kind == views.LikelyFrame {
		e.observeView(r)
	} else {
		e.observeImage(r)
	}
}

func (e *Engine) notifyBudgets(r views.Request) {
	for _, b := range e.cfg.Budgets {
		b.Observe(r)
	}
}

func (e *Engine) notifyObservers(r views.Request) {
	e.notifyBudgets(r)
	for _, o := range e.cfg.Observers {
		o.Observe(r)
	}
}
