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
	"github.com/catalyst/catalyst/internal/gain"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Pages that a reader cannot be given may still be worth fetching, for their images and
// style sheets. Such page views are on trial: they are paid from an account for each host
// and kind of reader, which earns a share of what those readers fetch themselves, and much
// more for each prefetch that is used. So where nothing is used, that share is the whole cost.
const (
	// failuresBeforeTrial is how many linked pages in a row must have been of no use to such readers.
	failuresBeforeTrial = 10
	// trialLinks is how many links a page view takes until something has been used.
	trialLinks = 3
	maxCredit  = 8 << 20
	// typicalPage stands in for the size of a page that is known only from an ICP query.
	typicalPage = 50_000

	maxAccounts     = 100_000
	maxTrialFetches = 100_000
)

type account struct {
	credit   int64 // bytes
	failures int
	paying   bool // something was used since the credit last ran out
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

// observe takes a line of the feed.
func (t trials) observe(r *accesslog.Record, access httpcache.Access) {
	if r.URL != "" && !r.Own() && r.FromOrigin() {
		t.earn(accountOf(r.URL, access), r.Size)
	}
}

// earn takes bytes that readers fetched themselves.
func (t trials) earn(name string, bytes int64) {
	if a := t.accounts.Get(name); a != nil {
		a.credit = min(a.credit+int64(gain.TrialShare*float64(bytes)), maxCredit)
	}
}

// used rewards a hit. Of so many links one at most is clicked, and its resources are
// only a part of its cost, so a used byte pays for four times that many.
func (t trials) used(u weburl.URL, links int) {
	if f := t.unused.Get(u); f != nil {
		a := t.accounts.Ensure(f.account)
		a.credit, a.paying = min(a.credit+f.bytes*4*int64(max(links, trialLinks)), maxCredit), true
		t.unused.Remove(u)
	}
}

// mayBeProved reports whether pages like the opened one could give its reader a proof.
func mayBeProved(r *accesslog.Record) bool {
	return r.Cookies() == cookies.Other && !r.SetCookie && (httpcache.FreshForAll(r.Header(), r.Time) || httpcache.IsStatic(r.Header()))
}

// limitToTrial takes fewer links, or none, if the reader is unlikely to be given their pages.
// If a proof is likely at the next click it takes all, since one by ETag needs a copy of that page.
func (r *round) limitToTrial(provable bool) {
	access := r.access()
	r.account = accountOf(r.page, access)
	a, why := r.e.trials.accounts.Ensure(r.account), reason.Unstorable
	switch {
	case access == httpcache.Authenticated:
		why, provable = reason.Credentials, false
	case access == httpcache.OtherCookies:
		why = reason.Cookies
	case a.failures < failuresBeforeTrial:
		a.credit = 0
		return
	default:
		provable = false
	}
	r.onTrial = true
	switch {
	case a.credit < 0:
		a.paying = false
		r.links, r.fewer, r.noGET = 0, why, cmp.Or(r.noGET, why)
	case !a.paying && !provable && r.links > trialLinks:
		r.links, r.fewer = trialLinks, why
	}
}

// charge enters a fetch in its round's account.
func (j *Job) charge(out request.Outcome) {
	if j.account == "" {
		return
	}
	a := j.e.trials.accounts.Ensure(j.account)
	if j.Kind == pagelinks.Page && !j.opened() && out.Status == http.StatusOK && out.Why != reason.StoreDown {
		a.failures++
		if out.Why == reason.None && out.Meta.Allows(j.access()) == reason.None {
			a.failures = 0
		}
	}
	if j.onTrial {
		a.credit -= out.Bytes
		if out.Why == reason.None && !j.opened() {
			*j.e.trials.unused.Ensure(j.URL) = trialFetch{j.account, out.Bytes}
		}
	}
}
