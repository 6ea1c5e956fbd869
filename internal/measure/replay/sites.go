package replay

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/sitetable"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// maxSites bounds the sites that a run keeps figures for. Any beyond those go unlisted.
const maxSites = 20_000

// siteTally is what a run counts for one registrable domain.
type siteTally struct {
	views, clicks, servedClicks, bytes int64
	clickWaited                        float64
	lost                               reason.Counts
}

// siteTallies is an engine option, through which it learns of catalyst's fetches and of why clicks were lost.
type siteTallies map[string]*siteTally

// of returns a tally that is not kept if the site has no name, or the table is full.
func (t siteTallies) of(site string) *siteTally {
	s := t[site]
	if s == nil {
		s = &siteTally{lost: reason.Counts{}}
		if site != "" && len(t) < maxSites {
			t[strings.Clone(site)] = s
		}
	}
	return s
}

func (t siteTallies) Plug(h *engine.Hooks) {
	h.Observers, h.FetchObservers = append(h.Observers, t), append(h.FetchObservers, t)
}

func (t siteTallies) Observe(r views.Request) {
	if r.Click && r.Missed != reason.None {
		t.of(r.URL.Site()).lost[r.Missed]++
	}
}

func (t siteTallies) Fetched(f engine.Fetch) { t.of(f.Site).bytes += f.Bytes }

// sites returns the table of one run, against Squid alone.
func (r *Replay) sites(s Setting) []bench.Site {
	var rows []sitetable.Row
	run := r.tallies[r.key(s)].sites
	for name, alone := range r.tallies[Setting{}].sites {
		if t := run[name]; t != nil && alone.views > 0 {
			row := sitetable.Row{
				Site: name, Clicks: alone.clicks, ClicksServed: max(t.servedClicks-alone.servedClicks, 0),
				SavedSeconds: ratio(alone.clickWaited-t.clickWaited, 1), ExtraBytes: t.bytes - alone.bytes, Limit: string(t.lost.Commonest()),
			}
			if row.Clicks == 0 && row.ExtraBytes > 0 {
				row.Limit = string(reason.Unused)
			}
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, sitetable.Compare)
	sites := make([]bench.Site, len(rows))
	for i, row := range rows {
		sites[i] = bench.Site(row)
	}
	return sites
}
