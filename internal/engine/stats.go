package engine

import (
	"maps"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// Stats counts decisions and their results.
type Stats struct {
	Batches      uint64 `json:"rounds"` // Batches counts the page views whose links were chosen.
	LinksChosen  uint64 `json:"links_chosen"`
	Fetches      uint64 `json:"fetches"` // Fetches is every request to an origin, the next two included.
	PageReads    uint64 `json:"page_reads"`
	PolicyReads  uint64 `json:"policy_reads"`
	FetchedBytes int64  `json:"fetched_bytes"`
	Stored       uint64 `json:"stored"`
	Renewed      uint64 `json:"renewed"` // Renewed counts the ones among Stored that needed only a 304.
	ThroughSquid uint64 `json:"warmed"`
	InStore      uint64 `json:"already_in_store"`
	InSquid      uint64 `json:"already_in_squid"`

	Skipped   reason.Counts `json:"skipped"` // Skipped counts links and resources.
	NotStored reason.Counts `json:"not_stored"`
	Unread    reason.Counts `json:"pages_unread"` // The links of these pages are unknown, or only partly known.
}

// Stats returns a copy of the counts so far.
func (e *Engine) Stats() Stats {
	s := e.stats
	s.Skipped, s.NotStored, s.Unread = maps.Clone(s.Skipped), maps.Clone(s.NotStored), maps.Clone(s.Unread)
	return s
}

// CountSkipped counts a URL that an option has refused without making a job for it.
func (e *Engine) CountSkipped(why reason.Reason) { e.stats.Skipped[why]++ }

// countUnfetched counts a job that ended without a request to the origin.
func (s *Stats) countUnfetched(r Result) {
	switch r.Source {
	case NoSource:
		s.Skipped[r.Why]++
	case Store:
		s.InStore++
	case Squid:
		s.InSquid++
	}
}
