package offline

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	// MaxHoardPages is the most that the admin can list. One is walked each second, and each every hour.
	MaxHoardPages = 2000

	passEvery  = time.Hour
	retryAfter = 5 * time.Minute
)

// HoardPage is one of the hoard's, with what came of its last walk.
type HoardPage struct {
	URL     weburl.URL    `json:"url"`
	Listed  bool          `json:"listed"` // by the admin, and not for its weight
	Walked  time.Time     `json:"walked,omitzero"`
	Objects int           `json:"objects"` // that are kept, the page among them
	Failure reason.Reason `json:"failure"` // the first for which one is not, or may not be served offline

	kept    []weburl.URL
	due     time.Time // zero before the first walk
	reached bool      // the latest walk has kept something
	urgent  bool      // it has lost an object, and so does not wait for the hours
}

// recordKept notes that the page or one of its resources is stored. Until a walk gets
// the page, or the one that it redirects to, what earlier ones kept still stands.
func (p *HoardPage) recordKept(u weburl.URL) {
	if !p.reached {
		p.kept, p.reached = nil, true
	}
	p.kept = append(p.kept, u)
}

// recordFailure notes why one of them cannot be counted on.
func (p *HoardPage) recordFailure(why reason.Reason) {
	p.Failure = cmp.Or(p.Failure, why)
	passing := []reason.Reason{
		reason.Offline, reason.LinkBusy, reason.Failed, reason.Timeout, reason.Unreachable, reason.Overload, reason.StoreDown, reason.NoHTTPS,
		reason.DryRun, reason.Backoff, reason.RetryAfter, reason.Challenge, reason.MovedOn, reason.Invalidated,
	}
	if slices.Contains(passing, why) {
		p.due = p.Walked.Add(retryAfter)
	}
}

// Hours is a part of the day, in local time. The zero value is all of it.
type Hours struct{ from, to int }

// ParseHours reads hours such as 22-6.
func ParseHours(text string) (Hours, error) {
	first, last, _ := strings.Cut(text, "-")
	from, err := strconv.ParseUint(first, 10, 8)
	to, badEnd := strconv.ParseUint(last, 10, 8)
	if err != nil || badEnd != nil || max(from, to) > 24 || from == to {
		return Hours{}, errors.New("use two different hours of the day, such as 22-6")
	}
	return Hours{int(from) % 24, int(to) % 24}, nil
}

func (h Hours) hold(now time.Time) bool {
	return h.from == h.to || (now.Hour()-h.from+24)%24 < (h.to-h.from+24)%24
}

// schedule is not safe for concurrent use. Its zero value is empty.
type schedule struct {
	pages []*HoardPage
}

// replace replaces the listed pages, or else the heaviest. It returns the objects that no page needs any more.
func (h *schedule) replace(urls []weburl.URL, listed bool) (loose []weburl.URL) {
	old := map[weburl.URL]*HoardPage{}
	h.pages = slices.DeleteFunc(h.pages, func(p *HoardPage) bool {
		if p.Listed == listed || listed && slices.Contains(urls, p.URL) {
			old[p.URL] = p
		}
		return old[p.URL] != nil
	})
	needed := map[weburl.URL]bool{}
	for _, p := range h.pages {
		needed[p.URL] = true
	}
	for _, u := range urls {
		if !needed[u] {
			p := cmp.Or(old[u], &HoardPage{URL: u})
			p.Listed, needed[u], h.pages = listed, true, append(h.pages, p)
		}
	}
	for _, p := range h.pages {
		for _, u := range p.kept {
			needed[u] = true
		}
	}
	for _, p := range old {
		loose = append(append(loose, p.URL), p.kept...)
	}
	return slices.DeleteFunc(loose, func(u weburl.URL) bool { return needed[u] })
}

// makeDue makes a page due at once, whatever the hour.
func (h *schedule) makeDue(u weburl.URL) {
	for _, p := range h.pages {
		if p.URL == u {
			p.due = time.Time{}
		}
	}
}

// Lost has the pages walked again that had an object which is gone.
func (h *schedule) Lost(gone func(weburl.URL) bool) {
	for _, p := range h.pages {
		if slices.ContainsFunc(p.kept, gone) {
			p.kept, p.due, p.urgent = slices.DeleteFunc(p.kept, gone), p.Walked.Add(retryAfter), true
		}
	}
}

// startNext starts the walk of the page that has waited longest, if any is due.
// A listed page does not wait for the hours before its first.
func (h *schedule) startNext(now time.Time, hours Hours) (next *HoardPage) {
	offPeak := hours.hold(now)
	for _, p := range h.pages {
		if !p.due.After(now) && (offPeak || p.Listed && (p.due.IsZero() || p.urgent)) && (next == nil || p.due.Before(next.due)) {
			next = p
		}
	}
	if next != nil {
		*next = HoardPage{URL: next.URL, Listed: next.Listed, Walked: now, kept: next.kept, due: now.Add(passEvery)}
	}
	return next
}

// Len returns the number of pages.
func (h *schedule) Len() int { return len(h.pages) }

// Pages returns copies, in order of their URLs.
func (h *schedule) Pages() []HoardPage {
	pages := make([]HoardPage, len(h.pages))
	for i, p := range h.pages {
		pages[i] = HoardPage{URL: p.URL, Listed: p.Listed, Walked: p.Walked, Objects: len(p.kept), Failure: p.Failure}
	}
	slices.SortFunc(pages, func(a, b HoardPage) int { return cmp.Compare(a.URL, b.URL) })
	return pages
}
