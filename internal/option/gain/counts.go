package gain

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// Counts are the sums over some time. "Alone" is the model of Squid without catalyst.
type Counts struct {
	Requests   int64   `json:"requests"`
	Hits       int64   `json:"hits"`
	HitsAlone  int64   `json:"hits_alone"`
	Bytes      int64   `json:"origin_bytes"` // Bytes counts users and catalyst together.
	BytesAlone int64   `json:"origin_bytes_alone"`
	ReadBytes  int64   `json:"page_read_bytes"` // ReadBytes is the part of Bytes that went on reading opened pages.
	Waited     float64 `json:"waited_seconds"`  // Waited counts each page, and the slowest of its resources.
	Saved      float64 `json:"saved_seconds"`
	Prefetches int64   `json:"prefetches"`
	Used       int64   `json:"prefetches_used"`

	Clicks       int64   `json:"clicks"`
	ClicksServed int64   `json:"clicks_served"`       // Squid alone would have missed these pages.
	ClickSaved   float64 `json:"click_saved_seconds"` // ClickSaved is the part of Saved that was on clicks.
}

func (c *Counts) add(d Counts) {
	c.Requests += d.Requests
	c.Hits += d.Hits
	c.HitsAlone += d.HitsAlone
	c.Bytes += d.Bytes
	c.BytesAlone += d.BytesAlone
	c.ReadBytes += d.ReadBytes
	c.Waited += d.Waited
	c.Saved += d.Saved
	c.Prefetches += d.Prefetches
	c.Used += d.Used
	c.Clicks += d.Clicks
	c.ClicksServed += d.ClicksServed
	c.ClickSaved += d.ClickSaved
}

// Figures are counts with their rates, which are zero while there is nothing to divide by.
type Figures struct {
	Counts
	HitRate       float64 `json:"hit_rate"`
	HitRateAlone  float64 `json:"hit_rate_alone"`
	WaitingSaved  float64 `json:"waiting_saved"`
	Precision     float64 `json:"precision"`
	TrafficRatio  float64 `json:"traffic_ratio"`
	SavedPerClick float64 `json:"saved_seconds_per_click"`
}

func (c *Counts) figures() Figures {
	return Figures{
		*c, figure.Ratio(c.Hits, c.Requests), figure.Ratio(c.HitsAlone, c.Requests), figure.Ratio(c.Saved, c.Saved+c.Waited),
		figure.Ratio(c.Used, c.Prefetches), figure.Ratio(c.Bytes, c.BytesAlone), figure.Ratio(c.ClickSaved, float64(c.Clicks)),
	}
}

// Total returns the figures since a dry run last began or ended.
func (m *Meter) Total() Figures { return m.total.figures() }

// Since returns the time of the first request in the total.
func (m *Meter) Since() time.Time { return m.since }

// SinceStart returns the counts that this process has made.
func (m *Meter) SinceStart() Counts { return m.process }

// series holds the counts for each step of a recent span of time.
type series struct {
	step, span time.Duration
	periods    []period // The oldest is first.
}

type period struct {
	Start time.Time `json:"start"`
	Counts
}

func (s *series) at(now time.Time) *Counts {
	// A period from the future was made under a wrong clock. After a small step back, the latest goes on.
	for len(s.periods) > 0 && s.periods[len(s.periods)-1].Start.Sub(now) > s.step {
		s.periods = s.periods[:len(s.periods)-1]
	}
	if start := now.Truncate(s.step); len(s.periods) == 0 || start.After(s.periods[len(s.periods)-1].Start) {
		s.periods = append(slices.Delete(s.periods, 0, max(len(s.periods)-int(s.span/s.step), 0)), period{Start: start})
	}
	return &s.periods[len(s.periods)-1].Counts
}

// Period is the figures of a minute, or of a day in UTC.
type Period struct {
	Start time.Time `json:"start"`
	Figures
}

func (s *series) figures(now time.Time) []Period {
	all := []Period{}
	for _, p := range s.periods {
		if p.Requests > 0 && now.Sub(p.Start) < s.span {
			all = append(all, Period{p.Start, p.figures()})
		}
	}
	return all
}

// Timeline returns the minutes of the last three hours that had any request, the oldest first.
func (m *Meter) Timeline(now time.Time) []Period { return m.minutes.figures(now) }

// Month does the same for the last 31 days.
func (m *Meter) Month(now time.Time) []Period { return m.days.figures(now) }
