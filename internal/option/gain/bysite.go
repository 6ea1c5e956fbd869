package gain

import (
	"maps"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/sitetable"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Site is what prefetching has brought on one registrable domain since the start. Its JSON names must not change between releases.
type Site struct {
	sitetable.Row
	Views      int64 `json:"page_views"`
	BytesAlone int64 `json:"origin_bytes_alone"`
	// Lost counts the clicks that were not served, or whose resources were held up, since the settings last changed.
	Lost   reason.Counts `json:"clicks_lost"`
	LostOf int64         `json:"clicks_lost_of"` // LostOf counts all clicks in that time.
	// Folder is the host and the path that the lost clicks over HTTPS have in common, or "".
	Folder string `json:"folder"`
}

// figuresOf returns the figures of a site, which it starts if there are none.
func (m *Meter) figuresOf(name string) *Site {
	s, ok := m.sites.Get(name)
	if !ok {
		s = &Site{Row: sitetable.Row{Site: strings.Clone(name)}}
		m.sites.Put(s.Site, s)
	}
	return s
}

func (s *Site) add(c Counts) {
	s.Clicks, s.ClicksServed, s.SavedSeconds = s.Clicks+c.Clicks, s.ClicksServed+c.ClicksServed, s.SavedSeconds+c.Saved
	s.ExtraBytes, s.BytesAlone, s.LostOf = s.ExtraBytes+c.Bytes-c.BytesAlone, s.BytesAlone+c.BytesAlone, s.LostOf+c.Clicks
}

// countLost counts a click that was not served. One whose resources are held up in the queue counts too, but only once.
func (m *Meter) countLost(s *Site, r *request) {
	// In a dry run, the engine gives that as the reason for a link that it would have fetched.
	if r.Missed == reason.None || r.Missed == reason.DryRun || r.alone == hitAlone || !r.load.clicked || r.load.lost {
		return
	}
	r.load.lost = true
	if s.Lost == nil {
		s.Lost = reason.Counts{}
	}
	s.Lost[r.Missed]++
	m.lost[r.Missed]++
	if r.Missed.IsBottleneck() {
		m.held.lost, m.held.Limit, m.held.Site = m.held.lost+1, r.Missed, s.Site
	}
	if r.Click && r.URL.Secure() {
		s.Folder = commonFolder(s.Folder, r.URL)
	}
}

// commonFolder returns the longest folder that holds both a folder and a URL. It starts again at a URL of another host.
func commonFolder(folder string, u weburl.URL) string {
	own := u.Hostname() + u.Path()
	if !strings.HasPrefix(folder, u.Hostname()+"/") {
		return own[:strings.LastIndexByte(own, '/')+1]
	}
	for !strings.HasPrefix(own, folder) {
		folder = folder[:strings.LastIndexByte(folder[:len(folder)-1], '/')+1]
	}
	return folder
}

// Bottleneck is a limit of the queue that is costing clicks. Its JSON names must not change between releases.
type Bottleneck struct {
	Limit reason.Reason `json:"limit"`
	Site  string        `json:"site"`  // Site is the one that last lost a click by it.
	Share float64       `json:"share"` // Share is that of the recent clicks on all sites.
}

// heldUp follows the last hundred or so clicks, so that a bottleneck is reported while it lasts.
type heldUp struct {
	Bottleneck
	clicks, lost float64
}

func (h *heldUp) click() { h.clicks, h.lost = h.clicks*0.99+1, h.lost*0.99 }

// Bottleneck returns nil unless the queue's limits cost at least a tenth of the recent clicks.
func (m *Meter) Bottleneck() *Bottleneck {
	const fewest, least = 2.5, 0.1
	if m.held.lost < fewest || m.held.lost < least*m.held.clicks {
		return nil
	}
	b := m.held.Bottleneck
	b.Share = min(m.held.lost/m.held.clicks, 1)
	return &b
}

// Sites returns the figures of each site, that with most clicks first. In a dry run, what is gained and spent is the curve's estimate.
func (o *Option) Sites() []Site {
	all := []Site{}
	for name, known := range o.sites.All() {
		s := *known
		s.Lost = reason.Counts{}
		maps.Copy(s.Lost, known.Lost)
		if g := o.curve.guesses.Get(name); o.model.cfg.DryRun && g != nil {
			s.ClicksServed, s.SavedSeconds, s.ExtraBytes = g.forecast.clicks, g.forecast.seconds, int64(max(g.forecast.bytes, 0))
		}
		if s.Limit = string(s.Lost.Commonest()); s.Clicks == 0 && s.ExtraBytes > 0 {
			s.Limit = string(reason.Unused)
		}
		all = append(all, s)
	}
	slices.SortFunc(all, func(a, b Site) int { return sitetable.Compare(a.Row, b.Row) })
	return all
}
