package predict

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	maxEdges = 64
	// Quorum is how many clients must have opened a page before it is offered to others without a link to it.
	Quorum = 3
	// Data that identifies a client is kept no longer than this, whatever the retention.
	clientRetention = 30 * 24 * time.Hour
	trailBytes      = 32 << 20
)

// id stands for a URL, a site, a client or a context. Ids are stored, so the way they are made is fixed.
type id uint64

func idOf[S ~string](text S) id { return id(xxhash.Sum64String(string(text))) }

// and combines two ids into the id of the pair.
func (a id) and(b id) id {
	x := (uint64(a)^uint64(a)>>29)*0x9e3779b97f4a7c15 + uint64(b)
	return id((x ^ x>>32) * 0xbf58476d1ce4e5b9)
}

// These are the kinds of context. A context's key combines its kind with the ids that it is about.
const (
	afterPages id = iota + 1
	laterThan
	ownerAfter
	ownerOnSite
	queryShape
	onSite
)

type edge struct {
	to     id
	weight float32
}

// node is a record of the history. It is either a context with the pages that followed it, or a page under its own id.
type node struct {
	site, owner id // The owner is set only if the node is part of a client's profile.
	touched     int64
	total       float32 // For a context, this is the weight of all that followed; for a page, how often it was chosen.
	edges       []edge
	page        *page
}

type page struct {
	expected  float32    // Link position alone predicts this many clicks on the page.
	url       weburl.URL // The URL is empty unless the page may be fetched.
	witnesses []id       // witnesses holds the clients that opened the page, until there are Quorum of them.
	public    bool
	barred    bool    // The page was once personal, or a link to it was excluded.
	passed    uint32  // The link rules allowed the URL on its own site under the History.settings with this number.
	saved     float32 // saved is the value of expected that was last written.
}

// cost estimates the bytes that n takes, including its table entry.
func (n *node) cost() int {
	cost := 200 + 16*cap(n.edges)
	if n.page != nil {
		cost += 96 + len(n.page.url)
	}
	return cost
}

// add counts a click that followed this context. Older counts decay with each click rather than with time, so that a
// quiet site is not forgotten.
func (n *node) add(to id, keep float32) {
	n.total = n.total*keep + 1
	found, lightest := false, 0
	for i := range n.edges {
		e := &n.edges[i]
		e.weight *= keep
		if e.to == to {
			e.weight, found = e.weight+1, true
		}
		if e.weight < n.edges[lightest].weight {
			lightest = i
		}
	}
	switch {
	case found:
	case len(n.edges) < maxEdges:
		n.edges = append(n.edges, edge{to, 1})
	default:
		n.edges[lightest] = edge{to, 1}
	}
}

// History holds what has been learned from past clicks, and ranks pages by it. It is not safe for concurrent use.
type History struct {
	cfg      Config
	nodes    *container.LRU[id, *node] // Nodes are ordered by their last click.
	trails   *container.LRU[views.Browser, *trail]
	hosts    *container.LRU[id, *host]
	weights  [stages]features
	squares  [stages]features // squares sums the squares of each weight's gradients.
	settings uint32           // settings counts the configurations, from 1.
	clicks   uint64
	dirty    map[id]bool // The map is nil unless the history is stored.
	now      int64       // The time is in Unix seconds.
	leapt    int64       // The clock has been far from now since this time.
	scratch  ranking
}

// New returns an empty history.
func New(cfg Config) *History {
	h := &History{
		cfg: cfg, settings: 1, nodes: container.NewLRU[id, *node](cfg.Size),
		trails: container.NewLRU[views.Browser, *trail](trailBytes), hosts: container.NewLRU[id, *host](hostBytes),
	}
	for stage := range h.weights {
		h.weights[stage] = firstWeights()
	}
	h.nodes.Dropped = h.changed
	return h
}

// Configure applies all of cfg except Size and Key.
func (h *History) Configure(cfg Config) {
	cfg.Size, cfg.Key = h.cfg.Size, h.cfg.Key
	h.cfg = cfg
	h.settings++
}

// Stats describes a history.
type Stats struct {
	Clicks  uint64 `json:"clicks"` // Clicks counts the clicks that were learned from since start-up.
	Records int    `json:"records"`
	Bytes   int    `json:"bytes"`
}

// Stats returns the state of h.
func (h *History) Stats() Stats { return Stats{h.clicks, h.nodes.Len(), h.nodes.Cost()} }

func (h *History) changed(key id) {
	if h.dirty != nil {
		h.dirty[key] = true
	}
}

func (h *History) clientID(client netip.Addr) id {
	hash := func(a netip.Addr) id {
		mac := hmac.New(sha256.New, h.cfg.Key)
		_, _ = mac.Write(a.AsSlice())
		return id(binary.BigEndian.Uint64(mac.Sum(nil)))
	}
	return hash(Household(client))>>householdShift<<householdShift | hash(client)>>(64-householdShift) | 1
}

// The bits of a client's id from this position up identify its household.
const householdShift = 44

// Household returns the address that counts once towards a quorum. That is an IPv4 address, or an IPv6 /64, within
// which one machine changes its address daily.
func Household(client netip.Addr) netip.Addr {
	network, _ := client.Prefix(min(client.BitLen(), 64))
	return network.Addr()
}

// groupID returns the id of the client's narrowest group, or zero if it is in none.
func (h *History) groupID(client netip.Addr) id {
	if group, bits := wire.Narrowest(h.cfg.Groups, func(g Group) netip.Prefix { return g.Subnet }, client); bits >= 0 {
		return idOf(group.Name)
	}
	return 0
}

func (h *History) expired(n *node) bool {
	age := time.Duration(h.now-n.touched) * time.Second
	return age > h.cfg.Retention || n.owner != 0 && (age > clientRetention || !h.cfg.ClientProfiles)
}

func (h *History) get(key id) *node {
	if n, ok := h.nodes.Peek(key); ok && !h.expired(n) {
		return n
	}
	return nil
}

// update applies change to a node, creating the node if there is none.
func (h *History) update(key, site, owner id, change func(*node)) {
	n := h.get(key)
	if n == nil {
		n = &node{site: site, owner: owner}
	}
	change(n)
	n.touched = h.now
	h.changed(key)
	h.nodes.PutCost(key, n, n.cost())
}
