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
	// MaxHoardPages is the most that the admin can list. One pass starts each second, and each page needs one
	// every hour.
	MaxHoardPages = 2000

	passEvery  = time.Hour
	retryAfter = 5 * time.Minute
)

// HoardPage is a page of the hoard, with the result of its last pass.
type HoardPage struct {
	URL     weburl.URL `json:"url"`
	Listed  bool       `json:"listed"` // The admin listed it. Otherwise it is among the most visited.
	Walked  time.Time  `json:"walked,omitzero"`
	Objects int        `json:"objects"` // Objects counts what is kept, including the page.
	// Failure is the first reason why an object was not kept, or may not be served offline.
	Failure reason.Reason `json:"failure"`

	kept    []weburl.URL
	due     time.Time // due is zero before the first pass.
	reached bool      // The latest pass has kept something.
	urgent  bool      // The page has lost an object, so it does not wait for the hoard's hours.
}

// recordKept notes that the page or one of its resources is stored. Until a pass gets the page, or the one
// that it redirects to, the list from earlier passes still stands.
func (p *HoardPage) recordKept(u weburl.URL) {
	if !p.reached {
		p.kept, p.reached = nil, true
	}
	p.kept = append(p.kept, u)
}

// recordFailure notes why the page or a resource may be missing offline. A transient failure is retried sooner.
func (p *HoardPage) recordFailure(why reason.Reason) {
	p.Failure = cmp.Or(p.Failure, why)
	transient := []reason.Reason{
		reason.Failed, reason.Timeout, reason.Unreachable, reason.Overload, reason.StoreDown, reason.NoHTTPS,
		reason.DryRun, reason.Backoff, reason.RetryAfter, reason.Challenge, reason.MovedOn, reason.Invalidated,
	}
	if slices.Contains(transient, why) {
		p.retrySoon()
	}
}

func (p *HoardPage) retrySoon() { p.due = p.Walked.Add(retryAfter) }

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

// schedule decides which hoarded page gets the next pass. Its zero value is empty. It is not safe for concurrent use.
type schedule struct {
	pages []*HoardPage
}

// replace replaces the listed pages, or else the most visited. It returns the objects that no page needs any more.
func (s *schedule) replace(urls []weburl.URL, listed bool) (loose []weburl.URL) {
	old := map[weburl.URL]*HoardPage{}
	s.pages = slices.DeleteFunc(s.pages, func(p *HoardPage) bool {
		if p.Listed == listed || listed && slices.Contains(urls, p.URL) {
			old[p.URL] = p
		}
		return old[p.URL] != nil
	})
	needed := map[weburl.URL]bool{}
	for _, p := range s.pages {
		needed[p.URL] = true
	}
	for _, u := range urls {
		if !needed[u] {
			p := cmp.Or(old[u], &HoardPage{URL: u})
			p.Listed, needed[u], s.pages = listed, true, append(s.pages, p)
		}
	}
	for _, p := range s.pages {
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
func (s *schedule) makeDue(u weburl.URL) {
	for _, p := range s.pages {
		if p.URL == u {
			p.due = time.Time{}
		}
	}
}

// Lost schedules an early pass for each page that had an object which is gone.
func (s *schedule) Lost(gone func(weburl.URL) bool) {
	for _, p := range s.pages {
		if slices.ContainsFunc(p.kept, gone) {
			p.kept, p.due, p.urgent = slices.DeleteFunc(p.kept, gone), p.Walked.Add(retryAfter), true
		}
	}
}

// startNext starts a pass for the page that has waited longest, if any is due. A listed page ignores hours
// for its first pass, and after it has lost an object.
func (s *schedule) startNext(now time.Time, hours Hours) (next *HoardPage) {
	offPeak := hours.hold(now)
	for _, p := range s.pages {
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
func (s *schedule) Len() int { return len(s.pages) }

// Pages returns copies of the pages, in order of their URLs.
func (s *schedule) Pages() []HoardPage {
	pages := make([]HoardPage, len(s.pages))
	for i, p := range s.pages {
		pages[i] = HoardPage{URL: p.URL, Listed: p.Listed, Walked: p.Walked, Objects: len(p.kept), Failure: p.Failure}
	}
	slices.SortFunc(pages, func(a, b HoardPage) int { return cmp.Compare(a.URL, b.URL) })
	return pages
}
