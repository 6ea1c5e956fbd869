package predict

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

const (
	hostBytes = 16 << 20
	// A link is on every page if it is on all of a host's latest pages, or on all but one of comparedPages.
	comparedPages = 8
	fewestPages   = 3
	comparedLinks = 512
)

// host holds the links of the pages that were last opened on one host. It is kept in memory only.
type host struct {
	site       id
	pages      []pageLinks // The latest is last.
	everywhere urlSet
}

type pageLinks struct {
	page  uint32
	links urlSet
}

func (p *pageLinks) add(t pagelinks.Target) {
	if t.Role.Tier() < pagelinks.MenuTier && len(p.links) < comparedLinks {
		p.links = append(p.links, shortID(t.URL))
	}
}

// urlSet holds short hashes of URLs, in order.
type urlSet []uint32

func shortID(u weburl.URL) uint32 { return uint32(idOf(u)) }

func (s urlSet) has(u weburl.URL) bool { return len(s) > 0 && s.hasID(shortID(u)) }

func (s urlSet) hasID(x uint32) bool {
	_, ok := slices.BinarySearch(s, x)
	return ok
}

// Read compares the links of a page that a user has opened with those of its host's other pages. That finds the
// navigation that the markup does not give away.
func (h *History) Read(u weburl.URL, list *pagelinks.List) {
	if h.cfg.Parts&Prior == 0 {
		return
	}
	read := pageLinks{page: shortID(u)}
	for _, t := range list.Links {
		read.add(t)
	}
	for _, q := range list.Queries {
		read.add(q.Target)
	}
	if len(read.links) == 0 {
		return
	}
	slices.Sort(read.links)
	key := idOf(u.Host())
	known, ok := h.hosts.Get(key)
	if !ok {
		known = &host{site: idOf(u.Site())}
	}
	known.add(read)
	h.hosts.PutCost(key, known, known.cost())
}

func (h *host) add(read pageLinks) {
	// One page may have many URLs, which differ in their queries.
	h.pages = slices.DeleteFunc(h.pages, func(p pageLinks) bool { return p.page == read.page || slices.Equal(p.links, read.links) })
	h.pages = append(slices.Delete(h.pages, 0, max(len(h.pages)-comparedPages+1, 0)), read)
	h.everywhere = h.everywhere[:0]
	if len(h.pages) < fewestPages {
		return
	}
	for _, link := range read.links {
		if h.allLinkTo(link) {
			h.everywhere = append(h.everywhere, link)
		}
	}
}

func (h *host) allLinkTo(link uint32) bool {
	mayLack := len(h.pages) / comparedPages
	for _, p := range h.pages {
		if p.page != link && !p.links.hasID(link) { // A menu has no link to the page that is open.
			mayLack--
		}
		if mayLack < 0 {
			return false
		}
	}
	return true
}

func (h *host) cost() int {
	cost := 200 + 4*cap(h.everywhere) + 32*cap(h.pages)
	for _, p := range h.pages {
		cost += 4 * cap(p.links)
	}
	return cost
}

func (h *History) onEveryPage(u weburl.URL) urlSet {
	if known, ok := h.hosts.Peek(idOf(u.Host())); ok && !h.scratch.disclosed {
		return known.everywhere
	}
	return nil
}
