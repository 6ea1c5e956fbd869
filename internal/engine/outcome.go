package engine

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/lead"
)

// Done takes what the source gave.
func (j *Job) Done(out request.Outcome) {
	if j.atOrigin(false); out.Unread != reason.None {
		j.e.stats.Unread[out.Unread]++
	}
	switch {
	case out.Why == reason.Overload:
		j.drop(out.Why)
	case j.source == origin:
		j.fetched(out)
	case out.Why == reason.None:
		if j.source == squid {
			c := j.squid().found(j.URL, out.Expires, j.e.world.Now())
			c.unvaried = c.unvaried || out.Expires != 0 && !out.Varies
		} else {
			j.noteETag(out)
		}
		j.found(j.source == store, j.keep(out))
	case j.source == squid && len(j.polls) > 0:
		j.e.world.After(j.polls[0], j.advance)
		j.source, j.polls = nowhere, j.polls[1:]
	case j.source == squid && !j.opened():
		j.ThroughSquid = j.ThroughSquid || out.Why == reason.Absent && j.squid().missed(j.URL, j.e.world.Now())
		j.try(origin) // Begin looks afresh
	default:
		j.unreadable = j.unreadable || j.source == store
		j.advance()
	}
}

func (j *Job) fetched(out request.Outcome) {
	e, now := j.e, j.e.world.Now()
	if e.fetching[j.URL] = slices.DeleteFunc(e.fetching[j.URL], func(other *Job) bool { return other == j }); len(e.fetching[j.URL]) == 0 {
		delete(e.fetching, j.URL)
	}
	if j.ThroughSquid && !e.cfg.Warms(j.URL) && out.Why == reason.SquidRefused {
		// The store is still of use if Squid has dropped its stale copy.
		j.squid().refuses, j.ThroughSquid = httpcache.At(now).Add(refusalLasts), false
		j.try(origin)
		return
	}
	e.stats.Fetches++
	e.stats.FetchedBytes += out.Bytes
	j.measure(out)
	j.charge(out)
	e.reached(j.URL, out.Reach)
	e.manners.RecordResponse(j.URL, out.Result, now)
	if j.Invalidated() || out.Why == reason.Invalidated {
		e.stats.NotStored[reason.Invalidated]++
		e.world.Forget(j.Key())
		e.world.Forget(j.CopyKey())
		delete(e.awaited, j.URL)
		return
	}
	j.noteETag(out)
	switch {
	case j.opened():
		e.stats.PageReads++
	case out.Meta.Is(httpcache.Once) || out.Why == reason.Cookies:
		j.fetchedCopy(out, now)
	case out.Why != reason.StoreDown && !j.Hoard && j.Lead <= lead.Probe:
		e.servedOnce.Remove(j.URL)
		e.manners.RecordPrefetch(j.URL, j.Kind == pagelinks.Page, out.Result, now)
	}
	j.countFetch(out, now)
	if e.cfg.History != nil && j.Kind == pagelinks.Page {
		e.loaded(j.URL, now.Sub(j.sent))
	}
	j.end(out)
	if o := j.keep(out); !j.Revalidate {
		j.follow(o)
	} else {
		e.renewed(j.URL, out)
	}
}

// noteETag lets a reader's response with the same ETag prove that their cookies do not matter.
func (j *Job) noteETag(out request.Outcome) {
	if j.Kind == pagelinks.Page && !j.ThroughSquid {
		j.e.cfg.Cache.CookieRule.Fetched(j.URL, out.ETag)
	}
}

// countFetch records what became of the origin's response.
func (j *Job) countFetch(out request.Outcome, now time.Time) {
	e := j.e
	switch {
	case out.Why != reason.None:
		e.stats.NotStored[out.Why]++
		j.squid().copies.Remove(j.URL)
		if out.Withdraws() {
			e.world.Forget(j.Key()) // the origin no longer stands by any older copy
			if out.Status >= http.StatusBadRequest {
				e.cfg.Cache.Copies.Remove(j.URL)
			}
		}
	case j.ThroughSquid:
		e.stats.Warmed++
		j.squid().found(j.URL, out.Expires, now).warmed = true
	default:
		e.stats.Stored++
		if out.Status == http.StatusNotModified {
			e.stats.Renewed++
		}
	}
	if j.opened() && out.Links == nil && out.Why != reason.None {
		e.stats.Unread[out.Why]++
	}
}

// keep remembers an outline, an empty one too, so that nothing is read in vain
// twice. A failed prefetch says nothing of what a reader will get.
func (j *Job) keep(out request.Outcome) *pagelinks.List {
	o := out.Links
	if o == nil && j.NeedsLinks() && (out.Why == reason.None || j.opened()) {
		o = &pagelinks.List{Truncated: out.Why != reason.None}
	}
	if o != nil {
		j.e.keepOutline(j.URL, o, out.Expires)
	}
	return o
}

func (j *Job) found(inStore bool, o *pagelinks.List) {
	if j.end(request.Outcome{}); j.Hoard {
		j.e.world.Hoard(j.URL, true)
	}
	switch {
	case j.opened():
	case inStore:
		j.e.stats.InStore++
	default:
		j.e.stats.InSquid++
	}
	j.follow(o)
}

// follow starts on what the job's URL leads to. Links are taken from the
// opened page alone, so prefetching never recurses.
func (j *Job) follow(o *pagelinks.List) {
	switch {
	case j.opened():
		delete(j.e.awaited, j.URL)
		if o.Redirect == "" {
			j.choose(o)
		}
	case o == nil:
	case o.Redirect != "":
		j.Marks |= o.Marks
		j.redirect(o.Redirect)
	case len(o.Resources)+len(o.Media) == 0:
	case j.Kind == pagelinks.Page:
		images := j.e.cfg.Images
		if j.Hoard {
			images = hoardImages
		}
		g := &group{round: j.round, picker: pagelinks.PickResources(images), from: j.URL, marks: o.Marks, rank: j.rank}
		g.picker.Offer(o.Resources)
		g.fill()
		j.takeLeads(o.Media)
	default:
		j.group.picker.Offer(o.Resources)
		j.group.fill()
	}
}

func (j *Job) redirect(to weburl.URL) {
	why := j.e.cfg.Rules.Resource(to)
	if j.Kind == pagelinks.Page && j.Hoard {
		why = j.e.cfg.Rules.Hoard(to)
	} else if j.Kind == pagelinks.Page {
		why = j.e.cfg.Rules.Page(to, j.site)
	}
	why = cmp.Or(why, j.vetoed.Against(to))
	switch j.redirects++; {
	case why != reason.None:
		j.drop(why)
	case j.redirects > pagelinks.MaxRedirects:
		j.drop(reason.Redirects)
	case !j.seen[to]:
		j.seen[to] = true
		j.aim(to)
		j.advance()
	}
}

// skip ends a job and gives its slot to the next in line, unless the cause is
// one that the next would share or that is meant to save the cost.
func (j *Job) skip(why reason.Reason) {
	j.drop(why)
	shared := slices.Contains([]reason.Reason{reason.Unused, reason.Overload, reason.StoreDown, reason.DryRun, reason.Budget, reason.Offline, reason.LinkBusy}, why)
	if j.opened() || j.group.picker == nil || j.redirects > 0 || shared {
		return
	}
	if j.Kind == pagelinks.Page {
		j.e.stats.LinksChosen--
	}
	j.group.picker.GiveBack(j.Kind)
	j.group.fill()
}

func (j *Job) drop(why reason.Reason) {
	if j.end(request.NoResponse(why)); j.opened() {
		delete(j.e.awaited, j.URL)
		if j.replaced {
			return
		}
		j.e.stats.Unread[why]++
		j.showUnread(why)
	} else {
		j.e.stats.Skipped[why]++
	}
}
