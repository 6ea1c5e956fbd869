package predict

import (
	"math"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// The keep constants are the share of a count that survives each new click.
const (
	keepShared = 0.99
	keepPage   = 0.999
	keepGroup  = 0.99
	keepClient = 0.95

	// Learning stops at this many unsaved changes, which bounds memory while the disk takes no writes.
	maxUnsaved = 1 << 20

	// A weight learns fast at first, and more slowly as its gradients add up (AdaGrad).
	firstRate = 0.2
	leastRate = 0.002
)

// View is a page view: a user opening a page.
type View struct {
	Browser  views.Browser
	Agent    string
	URL      weburl.URL
	From     weburl.URL // From is the page that the user came from, as package views has it.
	At       time.Time
	Personal bool // The response was for this user alone.
	Ordinary bool // The response was not personal, and set no cookie that matters.
}

// Observe learns from a page view, and returns its place. The pages function returns the link list of the page that the
// client came from, or nil.
func (h *History) Observe(v View, pages func(weburl.URL) *pagelinks.List) *Place {
	h.setClock(v.At)
	if !v.Browser.Client.IsValid() || Crawler(v.Agent) || h.cfg.Except.Has(v.Browser.Client) {
		return Nowhere(v.URL, v.At)
	}
	t := h.trail(v.Browser, v.At)
	t.places = slices.DeleteFunc(t.places, func(p *Place) bool { return v.At.Sub(p.at) > views.VisitGap })
	from := t.placeOf(v.From, v.At)
	if from != nil && from.url == v.URL { // The client reloaded the page.
		return from
	}
	if v.Ordinary && !v.At.Before(t.robotUntil) && len(h.dirty) < maxUnsaved {
		h.witnessShape(v.URL, t.client)
	}
	if from != nil && !v.At.Before(t.robotUntil) && len(h.dirty) < maxUnsaved {
		h.clicks++
		barred := v.Personal
		if list := pages(from.url); list != nil {
			h.adjust(from, list, idOf(v.URL))
			barred = barred || list.Excluded.Against(v.URL) != reason.None
		}
		h.count(from, v, barred)
	}
	p := t.arrive(v.URL, from, v.At)
	h.trails.PutCost(v.Browser, t, t.cost())
	return p
}

// adjust moves the weights up the gradient of the click's log likelihood. It also adds to each linked page the clicks
// that its position predicted.
func (h *History) adjust(from *Place, list *pagelinks.List, chosen id) {
	r := h.score(from, list)
	clicked, offered := r.find(chosen)
	if !offered {
		return
	}
	var gradient features
	weights := &h.weights[from.stage()]
	for i := range r.candidates {
		c := &r.candidates[i]
		pull := -c.share
		if i == clicked {
			pull++
		}
		for f, x := range c.features {
			gradient[f] += pull * x
		}
		if c.page != nil {
			// Writing each link's record at each click would cost too much.
			c.page.expected += c.byPosition
			if c.page.expected > 1.2*c.page.saved {
				c.page.saved = c.page.expected
				h.changed(c.id)
			}
		}
	}
	for f, g := range gradient {
		sum := &h.squares[from.stage()][f]
		*sum += g * g
		weights[f] += g * max(leastRate, firstRate/float32(math.Sqrt(float64(1+*sum))))
	}
	weights.bound()
	h.changed(weightsKey)
	r.chosenChance = r.candidates[clicked].byPosition
}

// count adds a click to each context that it followed.
func (h *History) count(from *Place, v View, barred bool) {
	to, site := idOf(v.URL), v.URL.Site()
	follow := func(key, site, owner id, keep float32) {
		h.update(key, site, owner, func(n *node) { n.add(to, keep) })
	}
	if h.cfg.Parts&PPM != 0 {
		for _, key := range from.contexts(h.cfg.PrefixDepth) {
			follow(key, from.site, 0, keepShared)
		}
		follow(onSite.and(idOf(site)), idOf(site), 0, keepPage)
	}
	if h.cfg.Parts&Visit != 0 {
		for _, earlier := range from.path[1:] {
			if n := h.get(earlier); n != nil { // The earlier page's node supplies its site.
				follow(laterThan.and(earlier), n.site, 0, keepShared)
			}
		}
	}
	if h.cfg.Parts&Profiles != 0 {
		if from.group != 0 {
			follow(ownerAfter.and(from.group).and(from.path[0]), from.site, 0, keepGroup)
			follow(ownerOnSite.and(from.group).and(from.site), from.site, 0, keepGroup)
		}
		if h.cfg.ClientProfiles {
			follow(ownerAfter.and(from.client).and(from.path[0]), from.site, from.client, keepClient)
			follow(ownerOnSite.and(from.client).and(from.site), from.site, from.client, keepClient)
		}
	}
	h.update(to, idOf(site), 0, func(n *node) {
		if n.page == nil {
			n.page = &page{expected: h.scratch.chosenChance}
		}
		n.total, n.page.expected = n.total*keepPage+1, n.page.expected*keepPage
		n.page.witness(from.client)
		n.page.barred = n.page.barred || barred
		if n.page.barred {
			n.page.url = ""
		} else if n.page.url == "" && h.Page(v.URL, site) == reason.None {
			n.page.url = v.URL
		}
	})
	h.scratch.chosenChance = 0
}

// witness records that a client opened the page, which becomes public once Quorum households have done so.
func (p *page) witness(client id) {
	if !p.public && !slices.ContainsFunc(p.witnesses, func(w id) bool { return w>>householdShift == client>>householdShift }) {
		p.witnesses = append(p.witnesses, client)
		if len(p.witnesses) >= Quorum {
			p.witnesses, p.public = nil, true
		}
	}
}

// contexts returns the keys for the last page, the last two, and so on.
func (p *Place) contexts(depth int) (keys []id) {
	key := afterPages
	for _, page := range p.path[:depth] {
		if page == 0 {
			break
		}
		key = key.and(page)
		keys = append(keys, key)
	}
	return keys
}
