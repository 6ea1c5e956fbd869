package predict

import (
	"net/netip"
	"slices"
	"time"
)

// Expire drops what is past its retention. It takes time in proportion to the history.
func (h *History) Expire(now time.Time) {
	h.setClock(now)
	for key, n := range h.nodes.All() {
		if h.expired(n) {
			h.nodes.Remove(key)
		} else if n.page != nil && len(n.page.witnesses) > 0 && time.Duration(h.now-n.touched)*time.Second > clientRetention {
			n.page.witnesses, n.page.url = nil, ""
			h.changed(key)
		}
	}
	h.dropLooseEdges()
}

// dropLooseEdges removes the edges to pages that are gone, and returns the number of records that had any.
func (h *History) dropLooseEdges() (records int) {
	for key, n := range h.nodes.All() {
		if kept := slices.DeleteFunc(n.edges, func(e edge) bool { return h.get(e.to) == nil }); len(kept) < len(n.edges) {
			n.edges = kept
			h.changed(key)
			records++
		}
	}
	return records
}

// ForgetClient removes all data that identifies a client, and returns the number of records affected.
func (h *History) ForgetClient(client netip.Addr) (records int) {
	who := h.clientID(client)
	for key := range h.trails.All() {
		if key.Client == client {
			h.trails.Remove(key)
		}
	}
	for key, n := range h.nodes.All() {
		witnessed := n.page != nil && slices.Contains(n.page.witnesses, who)
		switch {
		case n.owner == who || witnessed && len(n.page.witnesses) == 1:
			h.nodes.Remove(key)
		case witnessed:
			n.page.witnesses = slices.DeleteFunc(n.page.witnesses, func(w id) bool { return w == who })
			h.changed(key)
		default:
			continue
		}
		records++
	}
	return records
}

// ForgetSite removes all data about a registrable domain, and returns the number of records affected.
func (h *History) ForgetSite(site string) (records int) {
	where := idOf(site)
	for key, t := range h.trails.All() {
		if slices.ContainsFunc(t.places, func(p *Place) bool { return p.site == where }) {
			h.trails.Remove(key)
		}
	}
	for key, known := range h.hosts.All() {
		if known.site == where {
			h.hosts.Remove(key)
		}
	}
	for key, n := range h.nodes.All() {
		if n.site == where {
			h.nodes.Remove(key)
			records++
		}
	}
	return records + h.dropLooseEdges()
}

// setClock moves the time by which records are stamped and expire.
//
// A history that is stored does not follow a leap of the clock until the new time has lasted for some hours. A host
// may start with a wrong date, and records that expired by it would be lost for good.
func (h *History) setClock(t time.Time) {
	const maxLeap, probation = 48 * 3600, 6 * 3600
	now := t.Unix()
	apart := func(a, b int64) int64 { return max(a-b, b-a) }
	if h.dirty != nil && h.now != 0 && apart(now, h.now) > maxLeap {
		if apart(now, h.leapt) > maxLeap {
			h.leapt = now
		}
		if now-h.leapt < probation {
			return
		}
	}
	h.now, h.leapt = now, 0
}
