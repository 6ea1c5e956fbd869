package engine

import (
	"cmp"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// spareLinks is how many ranked links are kept beyond those taken, to fill the slots of skipped ones.
const spareLinks = 500

// openedPage is the purpose of the job that reads the page a user has opened, in order to choose its links.
type openedPage struct {
	*Batch
	place *predict.Place // place is nil if the history has not seen the view.
	// noFetch says why the page may be read only from a cache.
	noFetch reason.Reason
	// private marks a personal page that --serve-once private allows to be fetched.
	private     bool
	links       int           // links is the number that may be taken.
	limitReason reason.Reason // limitReason says why that is under --links.
	interest    Interest      // interest is the most that a ViewReader has in the view.
	validator   uint32        // validator is that of the page as its user got it.
}

// newJob settles how many links the view may take. For evidenceLikely, see limitToTrial.
func (p *openedPage) newJob(evidenceLikely bool) *Job {
	cfg := &p.e.cfg
	if cfg.DryRun {
		p.links, p.limitReason = 0, reason.DryRun
	} else {
		p.links = cfg.LinksFor(p.page)
		p.limitToTrial(evidenceLikely)
	}
	// If the client could not be given our copies anyway, its browser does the prefetching, and the page is read only for that.
	p.interest = p.readersInterest()
	byBrowser := (p.noFetch != reason.None || p.onTrial()) && p.interest != NoInterest
	if byBrowser {
		p.links, p.limitReason, p.private = 0, cmp.Or(p.noFetch, p.limitReason), false
		if p.noFetch = p.limitReason; p.interest == AllLinks {
			p.noFetch = reason.None
		}
	}
	j := p.Batch.newJob(request.Spec{Target: pagelinks.Target{URL: p.page}}, p, position{class: ClassOpened})
	j.mayNeedLogin, j.validator = byBrowser, p.validator
	return j
}

// Traits has the page priced only if it is read for the sake of prefetches.
func (p *openedPage) Traits() Traits {
	return Traits{LinksOnly: true, Priced: p.links > 0 && p.interest != AllLinks}
}

func (p *openedPage) Sources(*Job) Sources { return Sources{Store: true, Squid: true} }

func (p *openedPage) Check(j *Job, _ time.Time) reason.Reason {
	e := p.e
	if p.noFetch != reason.None {
		return p.noFetch
	}
	if why := cmp.Or(e.pageRule(j.URL, p.site), e.Paused(j.URL), e.overspent()); why != reason.None {
		return why
	}
	// An intranet may choose its private pages by the client's address.
	if permission, _ := e.robots.Lookup(j.URL); p.private && permission.Intranet && !e.cfg.Rules.Allow.Match(j.URL) {
		return reason.Personal
	}
	return reason.None
}

func (p *openedPage) Finish(j *Job, r Result) {
	e := p.e
	delete(e.queried, j.URL)
	if r.Fetched() {
		e.stats.PageReads++
	}
	switch {
	case r.Source == NoSource && !p.replaced:
		e.stats.Unread[r.Why]++
		if r.Why == reason.Personal && p.private && e.cache.Level(p.page) < httpcache.OncePrivate {
			p.showRanking(Ranking{UnreadPrivate: true})
		}
	case r.Links != nil && r.Links.Redirect == "":
		p.chooseLinks(r.Links)
	}
	if r.Links == nil {
		e.noteFate(readingKey(p.client.Addr, p.page), r.Why)
	} else {
		e.fates.Remove(readingKey(p.client.Addr, p.page))
	}
	p.showReaders(r)
}

func (p *openedPage) chooseLinks(content *pagelinks.List) {
	stats := &p.e.stats
	stats.Batches++
	p.excluded = content.Excluded
	p.e.tracker.SetFrames(p.browser, p.page, content.Frames)
	p.screen.offer(content.Variants)

	// The browser is loading the page's own resources just now.
	p.seen = make(urlSet, len(content.Resources)+6*min(len(content.Links), p.links))
	p.seen.add(p.page)
	for _, t := range content.ResourcesFor(p.screen.best()) {
		p.seen.add(t.URL)
	}

	ranked, chances := p.rank(content)
	s := &slots{
		batch: p.Batch, picker: pagelinks.PickLinks(ranked, p.links), purpose: prefetch{}, marks: content.Marks, chances: chances,
		spec: request.Spec{From: p.page}, position: position{class: ClassLink},
	}
	s.fill()
	if left := len(ranked) - s.taken; left > 0 {
		heldBack := max(min(p.e.cfg.LinksFor(p.page)-p.links, left), 0)
		stats.Skipped.Add(p.limitReason, heldBack)
		for _, t := range ranked[s.taken:][:heldBack] {
			p.e.noteFate(fateKey(p.client.Addr, t.URL), p.limitReason)
		}
		stats.Skipped.Add(reason.OverLimit, left-heldBack)
	}
}
