package engine

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Pages that a client cannot be given may still be worth fetching, for their images and
// style sheets. Such page views are on trial: they are paid from an account for each host
// and kind of client, which earns a share of what those clients fetch themselves, and much
// more for each prefetch that is used. So where nothing is used, that share is the whole cost.

// TrialShare is the share of clients' own bytes that their account earns.
const TrialShare = 0.2

const (
	// failuresBeforeTrial is how many linked pages in a row must have been of no use to such clients.
	failuresBeforeTrial = 10
	// trialLinks is how many links a page view takes until something has been used.
	trialLinks = 3
	maxCredit  = 8 << 20
	// typicalPageSize stands in for the size of a page that is known only from an ICP query.
	typicalPageSize = 50_000

	maxAccounts     = 100_000
	maxTrialFetches = 100_000
)

type account struct {
	creditBytes int64
	failures    int
	paying      bool // Something has been used since the credit last ran out.
}

type trialFetch struct {
	account string
	bytes   int64
}

type trials struct {
	accounts container.HashedLRU[string, account]
	unused   container.HashedLRU[weburl.URL, trialFetch]
}

func newTrials() trials {
	return trials{container.NewHashedLRU[string, account](maxAccounts), container.NewHashedLRU[weburl.URL, trialFetch](maxTrialFetches)}
}

func accountOf(u weburl.URL, access httpcache.Access) string {
	return u.Host() + " " + strconv.Itoa(int(access))
}

func (t trials) observe(r *accesslog.Record, access httpcache.Access) {
	if r.URL != "" && !r.Own() && r.FromOrigin() {
		t.earn(accountOf(r.URL, access), r.Size)
	}
}

// earn credits an account for bytes that its clients fetched themselves.
func (t trials) earn(name string, bytes int64) {
	if a := t.accounts.Get(name); a != nil {
		a.creditBytes = min(a.creditBytes+int64(TrialShare*float64(bytes)), maxCredit)
	}
}

// used rewards a hit. At most one of a page's links is clicked, and that link's resources are
// only a part of its cost. So a used byte earns four bytes for each link that a page view takes.
func (t trials) used(u weburl.URL, links int) {
	if f := t.unused.Get(u); f != nil {
		a := t.accounts.Ensure(f.account)
		a.creditBytes, a.paying = min(a.creditBytes+f.bytes*4*int64(max(links, trialLinks)), maxCredit), true
		t.unused.Remove(u)
	}
}

// evidenceLikely reports whether pages like the opened one could show that the host treats its client as anonymous.
func evidenceLikely(r *accesslog.Record) bool {
	return r.Cookies() == cookies.Other && !r.SetCookie && (httpcache.FreshForAll(r.Header(), r.Time) || httpcache.IsStatic(r.Header()))
}

// limitToTrial takes fewer links, or none, if the client is unlikely to be given their pages. It keeps all
// links if the next click may prove the client anonymous, since that proof compares the user's ETag with our copy's.
func (p *openedPage) limitToTrial(evidenceLikely bool) {
	access := p.access()
	p.account = accountOf(p.page, access)
	a, why := p.e.trials.accounts.Ensure(p.account), reason.Unstorable
	switch {
	case access == httpcache.Authenticated:
		why, evidenceLikely = reason.Credentials, false
	case access == httpcache.OtherCookies:
		why = reason.Cookies
	case a.failures < failuresBeforeTrial:
		a.creditBytes = 0
		return
	default:
		evidenceLikely = false
	}
	p.onTrial = true
	switch {
	case a.creditBytes < 0:
		a.paying = false
		p.links, p.limitReason, p.noFetch = 0, why, cmp.Or(p.noFetch, why)
	case !a.paying && !evidenceLikely && p.links > trialLinks:
		p.links, p.limitReason = trialLinks, why
	}
}

// chargeTrial enters a fetch in its batch's account.
func (j *Job) chargeTrial(out request.Outcome) {
	b := j.batch
	if b.account == "" {
		return
	}
	a := j.e.trials.accounts.Ensure(b.account)
	if j.traits.Prefetch && j.Kind == pagelinks.Page && out.Status == http.StatusOK && out.Why != reason.StoreDown {
		a.failures++
		if out.Why == reason.None && out.Meta.Allows(b.access()) == reason.None {
			a.failures = 0
		}
	}
	if b.onTrial {
		a.creditBytes -= out.Bytes
		if out.Why == reason.None && !j.traits.LinksOnly {
			*j.e.trials.unused.Ensure(j.URL) = trialFetch{b.account, out.Bytes}
		}
	}
}
