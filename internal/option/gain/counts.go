package gain

import (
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
	ReadBytes  int64   `json:"page_read_bytes"` // This part of Bytes went on reading opened pages.
	Waited     float64 `json:"waited_seconds"`
	Saved      float64 `json:"saved_seconds"`
	Prefetches int64   `json:"prefetches"`
	Used       int64   `json:"prefetches_used"`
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
}

// Figures are counts with their rates, which are zero while there is nothing to divide by.
type Figures struct {
	Counts
	HitRate      float64 `json:"hit_rate"`
	HitRateAlone float64 `json:"hit_rate_alone"`
	WaitingSaved float64 `json:"waiting_saved"`
	Precision    float64 `json:"precision"`
	TrafficRatio float64 `json:"traffic_ratio"`
}

func (c *Counts) figures() Figures {
	return Figures{
		*c, figure.Ratio(c.Hits, c.Requests), figure.Ratio(c.HitsAlone, c.Requests), figure.Ratio(c.Saved, c.Saved+c.Waited),
		figure.Ratio(c.Used, c.Prefetches), figure.Ratio(c.Bytes, c.BytesAlone),
	}
}

// Total returns the figures since the start.
func (m *Meter) Total() Figures { return m.total.figures() }

// timeline is a ring of counts for each minute of the last three hours.
type timeline [180]struct {
	minute int64
	Counts
}

func (t *timeline) at(now time.Time) *Counts {
	minute := now.Unix() / 60
	slot := &t[uint64(minute)%uint64(len(t))]
	if slot.minute != minute {
		slot.minute, slot.Counts = minute, Counts{}
	}
	return &slot.Counts
}

// Minute is a point of the recent history.
type Minute struct {
	Start time.Time `json:"start"`
	Figures
}

// Timeline returns the recent minutes that had any request, the oldest first.
func (m *Meter) Timeline(now time.Time) []Minute {
	minutes := []Minute{}
	for ago := len(m.timeline) - 1; ago >= 0; ago-- {
		then := now.Add(-time.Duration(ago) * time.Minute)
		if c := m.timeline.at(then); c.Requests > 0 {
			minutes = append(minutes, Minute{then.Truncate(time.Minute), c.figures()})
		}
	}
	return minutes
}
