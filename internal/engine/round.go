package engine

import (
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/hoard"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

const (
	roundLife = time.Minute
	// A page cannot make us ask more sites than this for their robots.txt.
	maxOrigins = 32
	spareLinks = 500
	maxFrames  = 16
)

// visit is the part of a round that outlives its jobs.
type visit struct {
	page   weburl.URL
	began  time.Time
	read   bool     // its frames are known
	over   bool     // the reader has opened another page
	frames []uint64 // hashes of their URLs, so that a visit has a fixed size

	replaced bool // it began with an ICP query, and the feed has since reported the same request
}

// mayEmbed reports whether a page that Squid logged next is likely a frame that
// the visit's HTML has not shown: it came too soon, or from another site.
func (v *visit) mayEmbed(r *accesslog.Record, now time.Time) bool {
	const loading = 3 * time.Second
	return r.Destination == "" && now.Sub(v.began) < loading && strings.HasPrefix(r.Referer, v.page.Origin()+"/") &&
		(!v.read || r.URL.Site() != v.page.Site())
}

// round is the work that one page view causes.
type round struct {
	*visit
	e        *Engine
	site     string
	reader   *request.Client
	place    *predict.Place // nil if the history has not seen the view
	vetoed   pagelinks.Exclusions
	noGET    reason.Reason // against fetching the page itself
	private  bool          // the page is personal, but --serve-once private may read it
	seen     map[weburl.URL]bool
	origins  int
	links    int           // that it may take
	fewer    reason.Reason // why that is under --links
	account  string        // of its host and kind of reader; empty if it has no reader
	onTrial  bool          // its fetches are paid from that account
	hoarding *hoard.Page   // if the round is its walk
}

// group is the links of the opened page, or the resources of one linked page.
type group struct {
	*round
	picker  *pagelinks.Picker
	from    weburl.URL
	marks   parser.Mark // that the page gives to all that it names
	rank    int         // of the linked page; negative for the links themselves
	taken   int
	filling bool
}

func (e *Engine) newRound(page weburl.URL, reader *request.Client) *round {
	return &round{visit: &visit{page: page, began: e.world.Now()}, e: e, site: page.Site(), reader: reader}
}

// open returns the job that reads the opened page. Provable is as for limitToTrial.
func (r *round) open(provable bool) *Job {
	r.links, r.fewer = r.e.allowance(), reason.Budget
	if r.e.cfg.DryRun {
		r.fewer = reason.DryRun
	} else {
		r.limitToTrial(provable)
	}
	j := &Job{round: r, Priority: priority(classOpened, 0, 0)}
	j.Client = r.reader
	j.aim(r.page)
	return j
}

// choose starts on the links of the opened page.
func (r *round) choose(o *pagelinks.List) {
	r.e.stats.Rounds++
	for why, n := range o.Skips {
		r.e.stats.Skipped[why] += n
	}
	r.read, r.vetoed = true, o.Excluded
	for _, frame := range o.Frames[:min(len(o.Frames), maxFrames)] {
		r.frames = append(r.frames, xxhash.Sum64String(frame))
	}
	// The browser is loading the page's own resources just now.
	r.seen = make(map[weburl.URL]bool, len(o.Resources)+4*min(len(o.Links), r.links))
	r.seen[r.page] = true
	for _, t := range o.Resources {
		r.seen[t.URL] = true
	}
	links := r.ranked(o)
	g := &group{round: r, picker: pagelinks.PickLinks(links, r.links), from: r.page, marks: o.Marks, rank: -1}
	g.fill()
	if over := len(links) - g.taken; over > 0 {
		held := max(min(r.e.cfg.Links-r.links, over), 0)
		r.e.stats.Skipped.Add(r.fewer, held)
		r.e.stats.Skipped.Add(reason.OverLimit, over-held)
	}
}

// forbidden returns what stands against a target that its page's outline allows.
func (r *round) forbidden(t pagelinks.Target) reason.Reason {
	switch cfg := &r.e.cfg; {
	case cfg.Rules.Deny.Match(t.URL): // by a rule that is newer than the outline
		return reason.Denied
	case t.Kind == pagelinks.Page && r.hoarding == nil && cfg.Mesh.Size() > 1 && !cfg.Mesh.Owns(t.URL.Site()):
		return reason.OtherNode
	default:
		return reason.None
	}
}

// access returns what the reader may be given at the present level of --serve-once.
func (r *round) access() httpcache.Access { return r.reader.Access.Under(r.e.cfg.Cache.Level()) }

func (r *round) squid() *squidView { return r.e.squid(r.reader.Squid) }

func (r *round) newJob(g *group, t pagelinks.Target, place int) *Job {
	t.Marks |= g.marks
	j := &Job{round: r, group: g, rank: g.rank, Priority: place}
	r.e.serial++
	j.Spec = request.Spec{Target: t, Client: r.reader, From: g.from, Serial: r.e.serial}
	if j.aim(t.URL); r.hoarding != nil {
		j.Hoard, j.Priority = true, priority(classRenewal, 0, g.taken)
		j.ended = r.walked
	}
	return j
}

// fill starts a job for each free slot. A job that is skipped at once frees its own.
func (g *group) fill() {
	if g.filling {
		return
	}
	g.filling = true
	for t, ok := g.picker.Next(); ok; t, ok = g.picker.Next() {
		if g.taken++; g.seen[t.URL] {
			continue
		}
		g.seen[t.URL] = true
		j := g.newJob(g, t, priority(classResource, g.rank, g.taken))
		if g.rank < 0 {
			j.rank, j.Priority = g.taken, priority(classPage, g.taken, 0)
			g.e.stats.LinksChosen++
		}
		j.advance()
	}
	g.filling = false
}

// PolicyPriority is that of robots.txt, which all else waits for.
const PolicyPriority = 0

type class int

const (
	classOpened class = iota + 1
	classPage
	classResource
	classLead
	classRenewal
)

// priority puts every reader's first link before anyone's second.
func priority(c class, rank, place int) int {
	const bits = 12
	return int(c)<<(2*bits) | min(rank, 1<<bits-1)<<bits | min(place, 1<<bits-1)
}
