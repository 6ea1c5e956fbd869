package engine

import (
	"cmp"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

const (
	// MaxWait is how long after a page view its jobs may still start.
	MaxWait = time.Minute
	// They may not start once this share of clicks would have come, since their reader has then probably left. However quick
	// users are, they get leastWait.
	mostClicks = 0.9
	leastWait  = 5 * time.Second
	// A page cannot make us ask more sites than this for their robots.txt.
	maxNewOrigins = 32
)

// Batch is the jobs that one page view causes, or one call of Submit.
type Batch struct {
	*pageView
	e       *Engine
	site    string
	client  *request.Client
	maxWait time.Duration
	pending int

	excluded     pagelinks.Exclusions // No redirect may lead to a link that the opened page forbids.
	seen         urlSet
	newOrigins   int
	expectedMeta *httpcache.Meta // expectedMeta is that of the opened page, if that could be served over ICAP.
	pageTook     time.Duration   // pageTook is zero unless the opened page came from its origin.

	account    string // account names the trial account of its host and kind of client, if it has a client.
	trialSpent *int64 // trialSpent is nil unless the batch is on trial. Its prefetches share it, and outlive the batch.
}

// urlSet holds short hashes, so that the many batches that wait under load are small. A collision costs one prefetch.
type urlSet map[uint32]bool

func shortHash(u weburl.URL) uint32 { return uint32(xxhash.Sum64String(string(u))) }

func (s urlSet) has(u weburl.URL) bool { return s[shortHash(u)] }

// add reports whether u is new.
func (s urlSet) add(u weburl.URL) bool {
	before := len(s)
	s[shortHash(u)] = true
	return len(s) > before
}

func (e *Engine) newBatch(page weburl.URL, client *request.Client) *Batch {
	return &Batch{pageView: &pageView{page: page, began: e.Now()}, e: e, site: page.Site(), client: client, maxWait: MaxWait}
}

// Pending returns the number of its jobs that have not ended.
func (b *Batch) Pending() int { return b.pending }

// abandoned reports whether the batch's jobs can no longer be in time.
func (b *Batch) abandoned(now time.Time) bool {
	age := now.Sub(b.began)
	return b.over || age > b.maxWait || b.account != "" && age > leastWait && b.e.Pauses().Within(age) > mostClicks
}

// access returns what the client may be given at the present level of --serve-once.
func (b *Batch) access() httpcache.Access { return b.client.Access.Under(b.e.cache.Level(b.page)) }

// newJob returns a job that has not been started.
func (b *Batch) newJob(spec request.Spec, purpose Purpose, at position) *Job {
	e := b.e
	e.lastSerial++
	b.pending++
	spec.Client, spec.Serial, spec.ThroughSquid = b.client, e.lastSerial, e.cfg.throughSquid(spec.URL)
	j := &Job{Spec: spec, e: e, batch: b, purpose: purpose, traits: purpose.Traits(), position: at}
	j.ResourcesOnly = spec.Kind == pagelinks.Page && !j.traits.LinksOnly && !e.cfg.LinksAhead
	if nodes := e.cfg.Mesh.Size(); nodes > 1 && spec.URL.Site() != b.site {
		j.OtherNodes = nodes - 1
	}
	return j
}

// Follow starts jobs, with j's purpose, on what j's response leads to: the target of a redirect, or
// its resources with up to so many images. It never takes links, so prefetching does not recurse.
// A page may be redirected only where checkPage allows. Links may be nil.
func (j *Job) Follow(links *pagelinks.List, images int, checkPage func(weburl.URL) reason.Reason) {
	switch {
	case links == nil:
	case links.Redirect != "":
		j.followRedirect(links, checkPage)
	case len(links.Resources) == 0:
	case j.Kind == pagelinks.Page || j.slots == nil:
		j.batch.fetchResources(links, images, j.purpose, request.Spec{From: j.URL, KeepStale: j.KeepStale}, j.position)
	default: // What a style sheet names shares the slots of its page.
		j.slots.picker.Offer(links.Resources)
		j.slots.fill()
	}
}

// fetchResources starts jobs on the resources of a page that has that position, with up to so many images.
func (b *Batch) fetchResources(page *pagelinks.List, images int, purpose Purpose, spec request.Spec, at position) {
	s := &slots{batch: b, picker: pagelinks.PickResources(images), purpose: purpose, marks: page.Marks, spec: spec}
	s.picker.Offer(page.ResourcesFor(b.screen.best()))
	s.position = at.ofResources(s.lacking())
	s.fill()
}

func (j *Job) followRedirect(links *pagelinks.List, checkPage func(weburl.URL) reason.Reason) {
	to, check := links.Redirect, j.e.cfg.Rules.Resource
	if j.Kind == pagelinks.Page {
		check = checkPage
	}
	why := cmp.Or(check(to), j.batch.excluded.Against(to))
	if why == reason.None && j.redirects >= pagelinks.MaxRedirects {
		why = reason.Redirects
	}
	if why == reason.None && j.batch.seen.has(to) {
		return
	}
	spec := j.Spec
	spec.URL, spec.Marks = to, spec.Marks|links.Marks
	next := j.batch.newJob(spec, j.purpose, j.position)
	next.slots, next.redirects = j.slots, j.redirects+1
	if why != reason.None {
		next.finish(refused(why))
		return
	}
	j.batch.seen.add(to)
	next.advance()
}
