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
	"github.com/catalyst/catalyst/parser"
)

// Some prefetches are unlikely to pay, yet only making them can show that: those for clients who cannot be given pages
// but may use their images, and those on a host where nothing has been used for a long time. They are on trial. A trial
// is paid from an account, which earns a share of what its clients fetch themselves, and a reward for each page view
// whose prefetches spare a wait. So where nothing is used, that share is the whole cost.
//
// Each host has an account for each kind of client, and one for the pages that browsers prefetch without the pointer.

// TrialShare is the share of clients' own bytes that their account earns at first.
const TrialShare = 0.15

const (
	// failuresBeforeTrial is how many linked pages in a row must have been of no use to such clients.
	failuresBeforeTrial = 10
	// unusedBeforeTrial is how many linked pages must have been fetched since anything was used. Browsers fetch only the
	// likeliest two links, so fewer of theirs say as much.
	unusedBeforeTrial, unusedBeforeBrowsersTrial = 200, 20
	// trialLinks is how many links a page view takes until something has been used.
	trialLinks = 3
	// trialReward is the multiple of its bytes that a page view earns if one of its prefetches is used. So a trial pays for
	// itself where half of all page views are of use.
	trialReward = 2
	maxCredit   = 8 << 20
	// typicalPageSize stands in for the size of a page that is known only from an ICP query.
	typicalPageSize = 50_000

	maxAccounts     = 100_000
	maxTrialFetches = 100_000
)

type account struct {
	creditBytes int64
	failures    int  // failures counts the latest linked pages that could not be given to such clients.
	unused      int  // unused counts the linked pages that have been fetched since anything was used.
	paidOff     bool // The rewards have covered a page view with all its links, since the credit last ran out.
	// level is the host's --serve-once while these were counted. They say nothing about another level.
	level httpcache.ServeOnce
}

// trialFetch is a prefetch that may yet be used.
type trialFetch struct {
	account string
	// spent has the bytes of its page view that have had no reward yet. It is nil if using the prefetch earns none.
	spent *int64
}

type trials struct {
	accounts container.HashedLRU[string, account]
	fetches  container.HashedLRU[weburl.URL, trialFetch]
}

func newTrials() trials {
	return trials{container.NewHashedLRU[string, account](maxAccounts), container.NewHashedLRU[weburl.URL, trialFetch](maxTrialFetches)}
}

func accountOf(u weburl.URL, access httpcache.Access) string {
	return u.Host() + " " + strconv.Itoa(int(access))
}

func browsersAccountOf(u weburl.URL) string { return u.Host() }

func (t trials) observe(r *accesslog.Record, access httpcache.Access) {
	if !r.Own() && r.FromOrigin() {
		t.earn(accountOf(r.URL, access), r.Size)
		t.earn(browsersAccountOf(r.URL), r.Size)
	}
}

// earn credits an account for bytes that its clients fetched themselves. The share shrinks as more pages go unused, so
// that a busy host on which nobody ever clicks does not cost that share for good.
func (t trials) earn(name string, bytes int64) {
	if a := t.accounts.Get(name); a != nil {
		doubt := max(float64(a.unused)/unusedBeforeTrial, 1)
		a.creditBytes = min(a.creditBytes+int64(TrialShare/(doubt*doubt)*float64(bytes)), maxCredit)
	}
}

// used rewards a hit, where a page view may take so many links.
func (t trials) used(u weburl.URL, links int) {
	f := t.fetches.Get(u)
	if f == nil {
		return
	}
	a := t.accounts.Ensure(f.account)
	a.unused = 0
	if f.spent != nil && *f.spent > 0 {
		a.creditBytes = min(a.creditBytes+trialReward**f.spent, maxCredit)
		a.paidOff = a.paidOff || a.creditBytes >= min(*f.spent*int64(links)/trialLinks, maxCredit)
		*f.spent = 0
	}
}

// evidenceLikely reports whether pages like the opened one could show that the host treats its client as anonymous.
func evidenceLikely(r *accesslog.Record) bool {
	return r.Cookies() == cookies.Other && !r.SetCookie && (httpcache.FreshForAll(r.Header(), r.Time) || httpcache.IsStatic(r.Header()))
}

// limitToTrial takes fewer links, or none, if they are unlikely to be used. It keeps all
// links if the next click may prove the client anonymous, since that proof compares the user's ETag with our copy's.
func (p *openedPage) limitToTrial(evidenceLikely bool) {
	access := p.access()
	p.account = accountOf(p.page, access)
	a, why := p.e.trials.accounts.Ensure(p.account), reason.Unstorable
	if level := p.e.cache.Level(p.page); level != a.level {
		*a = account{level: level}
	}
	switch {
	case access == httpcache.Authenticated:
		why, evidenceLikely = reason.Credentials, false
	case access == httpcache.OtherCookies:
		why = reason.Cookies
	case a.failures >= failuresBeforeTrial:
		evidenceLikely = false
	case a.unused >= unusedBeforeTrial:
		why, evidenceLikely = reason.Unused, false
	default:
		a.creditBytes, a.paidOff = 0, false
		return
	}
	p.trialSpent, p.limitReason = new(int64), why
	switch {
	case a.creditBytes < 0:
		a.paidOff = false
		p.links, p.noFetch = 0, cmp.Or(p.noFetch, why)
	case !a.paidOff && !evidenceLikely && p.links > trialLinks:
		p.links = trialLinks
	}
}

// onTrial reports whether the batch's fetches are paid from its account.
func (b *Batch) onTrial() bool { return b.trialSpent != nil }

// chargeTrial enters a fetch in its batch's account.
func (j *Job) chargeTrial(out request.Outcome) {
	b := j.batch
	if b.account == "" {
		return
	}
	a := j.e.trials.accounts.Ensure(b.account)
	if j.traits.Prefetch && j.Kind == pagelinks.Page && out.Status == http.StatusOK && out.Why != reason.StoreDown {
		a.unused++
		if out.Why == reason.None && out.Meta.Allows(b.access()) == reason.None {
			a.failures = 0
		} else {
			a.failures++
		}
	}
	f := trialFetch{account: b.account}
	if b.onTrial() {
		a.creditBytes -= out.Bytes
		*b.trialSpent += out.Bytes
		if j.Marks&parser.Lazy == 0 { // No page waits for a lazy image.
			f.spent = b.trialSpent
		}
	}
	if out.Why == reason.None && !j.traits.LinksOnly {
		*j.e.trials.fetches.Ensure(j.URL) = f
	}
}

// BrowserLinks returns how many of a page's links, up to most, a browser may be told to fetch without the pointer.
func (e *Engine) BrowserLinks(page weburl.URL, most int) int {
	switch a := e.trials.accounts.Ensure(browsersAccountOf(page)); {
	case a.unused < unusedBeforeBrowsersTrial:
		a.creditBytes = 0
		return most
	case a.creditBytes < 0:
		return 0
	default:
		return min(most, 1)
	}
}

// CountBrowserPrefetch counts the bytes of a page that an option had a browser prefetch from its origin. If the browser
// did not wait for the pointer, the fetch also counts towards a trial. The option must call Used if the page is opened.
func (e *Engine) CountBrowserPrefetch(u weburl.URL, bytes int64, atOnce bool) {
	e.countFetch(Fetch{URL: u, Site: u.Site(), Class: ClassExtra, Bytes: bytes})
	if atOnce {
		a := e.trials.accounts.Ensure(browsersAccountOf(u))
		a.creditBytes, a.unused = a.creditBytes-bytes, a.unused+1
		*e.trials.fetches.Ensure(u) = trialFetch{account: browsersAccountOf(u)}
	}
}
