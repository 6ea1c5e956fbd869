package diagnose

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// Visitor fetches pages one at a time. It is not safe for concurrent use.
type Visitor struct {
	ctx     context.Context
	pool    *fetcher.Pool
	rules   *pagelinks.Rules
	robots  *polite.RobotsCache
	backoff *polite.BackoffTable
	queued  []func()
}

// NewVisitor returns a visitor that works until ctx ends.
func NewVisitor(ctx context.Context, cfg fetcher.Config, r *pagelinks.Rules) (*Visitor, error) {
	pool, err := fetcher.New(cfg)
	if err != nil {
		return nil, err
	}
	v := &Visitor{ctx: ctx, pool: pool, rules: r, backoff: polite.NewBackoffTable()}
	v.robots = polite.NewRobotsCache(time.Now, func(u weburl.URL, done func(*fetcher.Response, error)) {
		v.queued = append(v.queued, func() {
			done(v.get(fetcher.Job{URL: string(u), Header: request.PolicyHeader(), MaxSize: polite.MaxPolicyFile}))
		})
	}, func() *pagelinks.Rules { return r })
	return v, nil
}

// Close frees the connections.
func (v *Visitor) Close() { v.pool.Close() }

// Permission returns whether u's site allows it to be fetched.
func (v *Visitor) Permission(u weburl.URL) polite.Permission {
	answer, known := v.robots.Lookup(u)
	if !known {
		v.robots.Fetch(u, func(a polite.Permission) { answer = a })
		for ; len(v.queued) > 0; v.queued = v.queued[1:] {
			v.queued[0]()
		}
	}
	return answer
}

// Page fetches the HTML at u, and returns it with its URL after redirects. Each redirect must pass the link
// rules; the caller must check u itself.
func (v *Visitor) Page(u weburl.URL) (weburl.URL, *fetcher.Response, error) {
	for site, redirects := u.Site(), 0; ; redirects++ {
		resp, err := v.page(u)
		switch {
		case err != nil:
			return u, nil, fmt.Errorf("%s: %w", u, err)
		case resp.Status == http.StatusOK && httpcache.IsHTML(resp.Header.Get("Content-Type")):
			return u, resp, nil
		case !httpcache.IsRedirect(resp.Status):
			return u, nil, fmt.Errorf("%s is not an HTML page: it has status %d and type %q", u, resp.Status, resp.Header.Get("Content-Type"))
		}
		next, ok := u.Follow(resp.Header.Get("Location"))
		why := reason.NotHTTP
		if redirects == pagelinks.MaxRedirects {
			why = reason.Redirects
		} else if ok {
			why = v.rules.Page(next, site)
		}
		if why != reason.None {
			return u, nil, fmt.Errorf("%s redirects to %q, which catalyst would not fetch: %s", u, next, why)
		}
		u = next
	}
}

func (v *Visitor) page(u weburl.URL) (*fetcher.Response, error) {
	answer := polite.Permission{Why: v.backoff.Paused(u, time.Now())}
	if answer.Why == reason.None {
		answer = v.Permission(u)
	}
	if answer.Why == reason.Address {
		return nil, errors.New("its address is not allowed: only ports 80 and 443 of public addresses are, unless --allow-net opens a range")
	} else if answer.Why != reason.None {
		return nil, fmt.Errorf("catalyst would not fetch it: %s", answer.Why)
	}
	spec := &request.Spec{Target: pagelinks.Target{URL: u}, Client: &request.Client{}}
	resp, err := v.get(fetcher.Job{URL: string(u), Header: spec.Header(), Gap: answer.Gap})
	out := request.Failure(err)
	if err == nil {
		out = request.HostStatus(resp)
	}
	v.backoff.RecordResponse(u, out.Result, time.Now())
	if out.Why == reason.Challenge {
		return nil, errors.New("the site answered with a challenge")
	}
	return resp, err
}

func (v *Visitor) get(job fetcher.Job) (*fetcher.Response, error) {
	var resp *fetcher.Response
	done := make(chan error, 1)
	job.Done = func(r *fetcher.Response, err error) {
		resp = r
		done <- err
	}
	v.pool.Submit(job)
	select {
	case err := <-done:
		return resp, err
	case <-v.ctx.Done():
		return nil, v.ctx.Err()
	}
}
