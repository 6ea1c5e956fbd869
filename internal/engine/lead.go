package engine

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/lead"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	// leadPages is how many of a round's pages are likely enough for leads.
	leadPages = 3
	// A host whose servers disagree about validators would fail one player after another.
	unsteadyRest = 4 * time.Hour
	maxUnsteady  = 4096
)

// observeLead drops a lead once the origin has sent the whole file, which may be
// newer, or has refused a player the rest.
func (e *Engine) observeLead(r *accesslog.Record) {
	if e.cfg.Leads == nil {
		return
	}
	refused := r.Status == http.StatusPreconditionFailed && lead.Player(r.Destination)
	if refused {
		*e.unsteady.Ensure(r.URL.Host()) = httpcache.At(e.world.Now()).Add(unsteadyRest)
	}
	if refused || r.Status == http.StatusOK && !r.SquidHit() && !r.CatalystHit() {
		e.world.Forget(lead.Key(r.URL))
	}
}

// takeLeads probes each of a page's media, and once all have answered fetches the leads that are larger.
func (j *Job) takeLeads(media []pagelinks.Target) {
	if j.e.cfg.Leads == nil || j.rank > leadPages || j.Hoard {
		return
	}
	page, facts, waiting := j.URL, make([]lead.Media, len(media)), len(media)
	probed := func() {
		if waiting--; waiting > 0 {
			return
		}
		for i, size := range lead.Sizes(facts) {
			if size > lead.Probe {
				j.takeLead(page, media[i], size, nil)
			}
		}
	}
	for i, t := range media {
		j.takeLead(page, t, lead.Probe, func(_ weburl.URL, out request.Outcome) {
			facts[i] = out.Media
			probed()
		})
	}
}

// takeLead starts a probe if it is given ended, and else a lead that replaces the probe.
func (j *Job) takeLead(page weburl.URL, t pagelinks.Target, size int64, ended func(weburl.URL, request.Outcome)) {
	next := j.newJob(&group{round: j.round, from: page}, t, priority(classLead, j.rank, 0))
	rests := j.e.unsteady.Get(t.URL.Host())
	switch next.Lead, next.ended = size, ended; {
	case next.ThroughSquid: // Squid keeps no part of an object
		next.drop(reason.NoHTTPS)
	case !t.URL.Secure(): // see lead.Player
		next.drop(reason.NotPlayer)
	case rests != nil && httpcache.At(j.e.world.Now()) < *rests:
		next.drop(reason.NoValidator)
	default:
		next.advance()
	}
}

// hasLead ends a probe if there is a fresh lead already.
func (j *Job) hasLead(now time.Time) bool {
	meta, held := j.e.world.Held(j.Key())
	if held = held && meta.Fresh(now) && j.Lead <= lead.Probe; held {
		j.found(true, nil)
	}
	return held
}

// afford cuts a lead to the share of the bandwidth that is left.
func (j *Job) afford(now time.Time) bool {
	if j.e.cfg.Leads == nil { // any more
		return false
	}
	granted := j.e.cfg.Leads.Take(j.Lead, now)
	if granted > 0 {
		j.Lead = granted
	}
	return granted > 0
}
