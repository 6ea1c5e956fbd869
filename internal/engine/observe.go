package engine

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// MaxLineAge is the age from which a log line is taken to be from Squid's backlog.
const MaxLineAge = 10 * time.Second

// Late reports whether a log line is too old to prefetch for.
func Late(r *accesslog.Record, now time.Time) bool { return now.Sub(r.Time) > MaxLineAge }

// Observe takes a line of Squid's log, and what the request's cookies allowed before that line was known.
func (e *Engine) Observe(r *accesslog.Record, access httpcache.Access) {
	current := !r.Own() && !Late(r, e.Now())
	if current {
		for _, i := range e.cfg.Interceptors {
			hidden := i.Intercept(r)
			if hidden {
				return
			}
		}
	}
	e.trials.observe(r, access.Under(e.cache.Level()))
	if r.URL != "" && r.Unsafe() {
		e.observeUnsafe(r)
	}
	if current {
		e.observeUser(r, access)
	}
}

// ObserveUnlogged takes a page view that a browser answered from its own cache. If the
// client has left the page already, it is counted and learned from, but nothing is fetched for it.
func (e *Engine) ObserveUnlogged(r *accesslog.Record, access httpcache.Access, left bool) {
	if left {
		e.notifyBudgets(r, access)
		e.learn(r, r.URL, false)
	} else {
		e.observeUser(r, access)
	}
}

func (e *Engine) observeUser(r *accesslog.Record, access httpcache.Access) {
	if r.URL == "" || r.Unsafe() {
		e.notifyObservers(r, access)
		return
	}
	usedPrefetch := e.squid(r.Squid).observe(r)
	if usedPrefetch {
		e.Used(r.URL)
	}
	e.notifyObservers(r, access)
	e.removeSuperseded(r)
	if v := e.queried[r.URL]; v != nil {
		v.over, v.replaced = true, true
	}
	if e.cfg.History != nil && r.URL.Target() == "/robots.txt" {
		e.cfg.History.Robot(r.Client, r.UserAgent, e.Now())
	}
	if r.View() {
		e.observeView(r)
	} else {
		e.observeImage(r)
	}
}

func (e *Engine) notifyBudgets(r *accesslog.Record, access httpcache.Access) {
	for _, b := range e.cfg.Budgets {
		b.Observe(r, access)
	}
}

func (e *Engine) notifyObservers(r *accesslog.Record, access httpcache.Access) {
	e.notifyBudgets(r, access)
	for _, o := range e.cfg.Observers {
		o.Observe(r, access)
	}
}
