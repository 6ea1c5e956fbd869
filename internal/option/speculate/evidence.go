package speculate

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
)

const (
	evidenceBytes = 16 << 20
	evidenceLasts = 30 * 24 * time.Hour
	maxNext       = 32
)

// witnesses are the latest households that did something. There is room for a quorum besides the one who asks.
type witnesses struct {
	households [predict.Quorum + 1]netip.Addr
	at         time.Time
}

func (w *witnesses) add(client netip.Addr, now time.Time) {
	if now.Sub(w.at) > evidenceLasts {
		*w = witnesses{}
	}
	if household := predict.Household(client); !slices.Contains(w.households[:], household) {
		copy(w.households[1:], w.households[:])
		w.households[0] = household
	}
	w.at = now
}

// quorum reports whether there are enough of them without the client.
func (w *witnesses) quorum(client netip.Addr, now time.Time) bool {
	others, own := 0, predict.Household(client)
	for _, household := range w.households {
		if household.IsValid() && household != own {
			others++
		}
	}
	return others >= predict.Quorum && now.Sub(w.at) <= evidenceLasts
}

func (w *witnesses) forget(client netip.Addr) {
	if i := slices.Index(w.households[:], predict.Household(client)); i >= 0 {
		w.households[i] = netip.Addr{}
	}
}

// pageRecord is what the feed has shown of one URL.
type pageRecord struct {
	opened witnesses // opened holds those who opened the URL as an ordinary page, since it was last anything else.
	next   []click
}

type click struct {
	to    weburl.URL
	count int
	witnesses
}

// pageHistory is what users have done on listed pages. It is kept in memory only, since it is about pages behind a login.
type pageHistory struct {
	pages *container.LRU[weburl.URL, *pageRecord]
}

func newPageHistory() pageHistory {
	return pageHistory{container.NewLRU[weburl.URL, *pageRecord](evidenceBytes)}
}

func (e pageHistory) update(u weburl.URL, change func(*pageRecord)) {
	const perWitnesses = 200
	p, _ := e.pages.Get(u)
	p = cmp.Or(p, &pageRecord{})
	change(p)
	cost := 2*perWitnesses + len(u)
	for _, c := range p.next {
		cost += perWitnesses + len(c.to)
	}
	e.pages.PutCost(weburl.URL(strings.Clone(string(u))), p, cost)
}

// recordSuspect discards the views of a URL that has done more than show a page.
func (e pageHistory) recordSuspect(u weburl.URL) {
	if p, known := e.pages.Peek(u); known {
		p.opened = witnesses{}
	}
}

// recordView reports whether a quorum has opened the URL since it was last suspect.
func (e pageHistory) recordView(client netip.Addr, u weburl.URL, now time.Time) (ordinary bool) {
	e.update(u, func(p *pageRecord) {
		p.opened.add(client, now)
		ordinary = p.opened.quorum(netip.Addr{}, now)
	})
	return ordinary
}

func (e pageHistory) recordClick(client netip.Addr, from, to weburl.URL, now time.Time) {
	e.update(from, func(p *pageRecord) {
		i := slices.IndexFunc(p.next, func(c click) bool { return c.to == to })
		if i < 0 {
			i = min(len(p.next), maxNext-1)
			p.next = append(p.next[:i], click{to: weburl.URL(strings.Clone(string(to)))})
		}
		p.next[i].count++
		p.next[i].add(client, now)
		slices.SortStableFunc(p.next, func(a, b click) int { return cmp.Compare(b.count, a.count) })
	})
}

// common reports whether a quorum of other clients has opened u.
func (e pageHistory) common(client netip.Addr, u weburl.URL, now time.Time) bool {
	p, known := e.pages.Peek(u)
	return known && p.opened.quorum(client, now)
}

// clickedFrom returns the pages that a quorum of other clients has gone on to, the most clicked first.
func (e pageHistory) clickedFrom(client netip.Addr, page weburl.URL, now time.Time) (next []weburl.URL) {
	if p, known := e.pages.Peek(page); known {
		for _, c := range p.next {
			if c.quorum(client, now) {
				next = append(next, c.to)
			}
		}
	}
	return next
}

func (e pageHistory) forgetClient(client netip.Addr) {
	for _, p := range e.pages.All() {
		p.opened.forget(client)
		for i := range p.next {
			p.next[i].forget(client)
		}
		p.next = slices.DeleteFunc(p.next, func(c click) bool { return !slices.ContainsFunc(c.households[:], netip.Addr.IsValid) })
	}
}

func (e pageHistory) forgetSite(site string) {
	e.pages.RemoveFunc(func(u weburl.URL, _ *pageRecord) bool { return u.Site() == site })
}
