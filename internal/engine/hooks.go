package engine

import (
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// Option is an optional feature. One that is switched off is not plugged in, and so costs nothing.
type Option interface {
	// Plug adds the option to the hooks that it needs. It is called again at each change of the settings.
	Plug(*Hooks)
}

// Hooks are the points at which options take part. The engine calls each list in order, and
// never from two goroutines at once. A hook must not block, or keep a log line's record. It may call the engine.
type Hooks struct {
	Interceptors     []Interceptor
	Observers        []Observer
	Tickers          []Ticker
	Budgets          []Budget
	RankObservers    []RankObserver
	ViewReaders      []ViewReader
	Gates            []Gate
	SourceChoosers   []SourceChooser
	FetchObservers   []FetchObserver
	PageHooks        []PageHook
	Keepers          []Keeper
	RemovalObservers []RemovalObserver
	ClientForgetters []ClientForgetter
	SiteForgetters   []SiteForgetter

	// Serve holds the hooks on answering Squid, which do run concurrently.
	Serve lookup.Hooks
}

// Interceptor sees a user's log line before anything else does.
type Interceptor interface {
	// Intercept returns true to hide the line from the engine and the observers.
	Intercept(*accesslog.Record) bool
}

// Observer sees each user's log line, before the engine starts any fetch for it. Late lines and
// catalyst's own requests are left out. A tunnel's line has no URL.
type Observer interface {
	Observe(views.Request)
}

// Ticker is called about once a second.
type Ticker interface {
	Tick(now time.Time)
}

// Budget limits speculative traffic.
type Budget interface {
	// A budget earns from users' traffic, so it sees each line before the observers, which may start fetches.
	Observer
	// Admits reports whether a prefetch is worth its bytes. It is asked once, if the store lacks the URL.
	Admits(Candidate) bool
	// Overspent reports whether no speculative fetch may start.
	Overspent() bool
}

// Candidate is a page or a resource that may have to come from its origin.
type Candidate struct {
	pagelinks.Target
	Site   string // Site is the registrable domain of the opened page.
	Access httpcache.Access
	Chance float64 // Chance is the probability of the click that would need it.
	// CopyLeft is how much longer the client's present copy of a serve-once response lasts, if it has one.
	CopyLeft time.Duration
	// Together is the number of a page's resources that are lacking, if the candidate is one of them.
	Together int
	// ContentKnown says that its resources are known from an earlier reading, and become candidates in any case.
	ContentKnown bool
	Opened       bool // Opened is set for the opened page itself, which is wanted for its links.
	NeedsStore   bool // NeedsStore says that the URL is fetched even if Squid has it.
	Renewal      bool // A stale copy is at hand, so a 304 may do.
}

// RankObserver sees the ranking of each opened page, before its links are fetched.
type RankObserver interface {
	// Ranked must not keep or change the ranking's list.
	Ranked(Ranking)
}

// ViewReader has browsers prefetch from some opened pages. If catalyst could not serve such a page's client itself, the
// engine prefetches none of its links.
type ViewReader interface {
	Wants(client netip.Addr, page weburl.URL) Interest
	// Read is called once for each view that the reader has any interest in, however the reading ends.
	Read(View)
}

// Interest is what a ViewReader wants of a page view.
type Interest uint8

// These are the degrees of interest.
const (
	NoInterest  Interest = iota
	CachedLinks          // CachedLinks wants the page's links only if a cache has them.
	AllLinks             // AllLinks has the page read anonymously even if it is personal, provided that its URL passes the rules.
)

// Gate can keep every job from the origin, whatever its purpose. It does not hold back FetchPolicy.
type Gate interface {
	// Closed returns why no job may go to the origin now, or reason.None.
	Closed(now time.Time) reason.Reason
}

// SourceChooser can make a link go into the store even though Squid has it.
type SourceChooser interface {
	// NeedsStore is asked about each link, several times. It must return false for a resource.
	NeedsStore(*Job) bool
}

// FetchObserver sees each attempt to fetch from an origin, once it has ended.
type FetchObserver interface {
	Fetched(Fetch)
}

// Fetch is one such attempt. For ClassPolicy it has only the URL, the bytes and the reach.
type Fetch struct {
	URL          weburl.URL
	Site         string // Site is the registrable domain of the page that caused it.
	Class        Class
	Access       httpcache.Access // Access is that of the client for whom it was made.
	Bytes        int64
	Took         time.Duration // Took leaves out any wait in the queue. It is zero if it is unknown.
	Why          reason.Reason // Why is the reason that the response was not kept.
	Expires      httpcache.Timestamp
	Reach        request.Reach
	ThroughSquid bool
}

// PageHook sees each linked page whose content is known, after its resources have been queued.
type PageHook interface {
	// LinkedPage may add work to the page's batch with Job.Add.
	LinkedPage(page *Job, content *pagelinks.List)
}

// Keeper can save a stored copy that the engine would remove to be on the safe side.
// It is never asked about a copy that the origin has withdrawn.
type Keeper interface {
	// KeepsStale is asked when a user has had a newer response than a copy that is already stale.
	KeepsStale(httpcache.Meta) bool
	// KeepsAfterFailedWrite is asked when an unsafe request for a URL has failed. The Meta is zero if nothing is stored.
	KeepsAfterFailedWrite(httpcache.Meta) bool
}

// RemovalObserver is told when a user's request shows that what is stored for a URL is outdated.
type RemovalObserver interface {
	// Removing is called while any copy is still in the store.
	Removing(weburl.URL)
}

// ClientForgetter must be joined by every option that keeps a client's address, so that `catalyst forget` reaches it.
// Such an option must drop those addresses when it is switched off.
type ClientForgetter interface {
	ForgetClient(netip.Addr)
}

// SiteForgetter is the same for an option that keeps URLs or the names of sites. It is given a registrable domain.
type SiteForgetter interface {
	ForgetSite(string)
}
