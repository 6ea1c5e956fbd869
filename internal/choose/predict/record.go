package predict

import (
	"cmp"
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// The stored form is a record for each node under its id, all in big-endian order:
//
//	key 0   formatVersion (1 byte), the weights (float32 each)
//	others  head, then edges (id, float32), witnesses (id) and the URL
const (
	formatVersion    = 1
	weightsKey    id = 0
)

type head struct {
	Site, Owner            id
	Touched                int64
	Total, Expected        float32
	IsPage, Public, Barred bool
	Edges, Witnesses       uint8
}

// ErrNewer reports a history that a newer version of catalyst wrote.
var ErrNewer = errors.New("the history has a newer format than this catalyst reads")

// Load fills an empty history from its records, and from then on keeps track of Changes.
// A record that cannot be read is dropped.
func (h *History) Load(records iter.Seq2[uint64, []byte], now time.Time) error {
	type loaded struct {
		key id
		*node
	}
	var all []loaded
	dirty := map[id]bool{weightsKey: true}
	for key, b := range records {
		switch n := new(node); {
		case id(key) != weightsKey && n.decode(b) == nil:
			all = append(all, loaded{id(key), n})
		case id(key) != weightsKey:
			dirty[id(key)] = true
		case len(b) > 0 && b[0] > formatVersion:
			return ErrNewer
		default:
			_, _ = binary.Decode(b[min(len(b), 1):], binary.BigEndian, &h.weights) // If the record is short, the defaults stay.
		}
	}
	h.dirty = dirty
	// The sums are not stored. The size of the history says roughly how settled its weights are.
	const recordsPerUnit = 20
	for stage := range h.squares {
		for kind := range kinds {
			h.squares[stage][kind] = float32(len(all)) / recordsPerUnit
		}
	}
	slices.SortStableFunc(all, func(a, b loaded) int { return cmp.Compare(a.touched, b.touched) })
	for _, l := range all {
		h.nodes.PutCost(l.key, l.node, l.cost())
		h.now = l.touched
	}
	h.Expire(now)
	return nil
}

// Changes returns the records that have changed since the last call, or every record if all is set. A
// deleted record is nil.
func (h *History) Changes(all bool) map[uint64][]byte {
	if all {
		h.dirty[weightsKey] = true
		for key := range h.nodes.All() {
			h.dirty[key] = true
		}
	}
	changes := make(map[uint64][]byte, len(h.dirty))
	for key := range h.dirty {
		if key == weightsKey {
			changes[uint64(key)], _ = binary.Append([]byte{formatVersion}, binary.BigEndian, h.weights)
		} else if n, ok := h.nodes.Peek(key); ok {
			changes[uint64(key)] = n.encode()
		} else {
			changes[uint64(key)] = nil
		}
	}
	h.dirty = map[id]bool{}
	return changes
}

func (n *node) encode() []byte {
	p := cmp.Or(n.page, &page{})
	b, _ := binary.Append(nil, binary.BigEndian, head{
		n.site, n.owner, n.touched, n.total, p.expected, n.page != nil, p.public, p.barred, uint8(len(n.edges)), uint8(len(p.witnesses)),
	})
	for _, e := range n.edges {
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(e.to)), math.Float32bits(e.weight))
	}
	for _, w := range p.witnesses {
		b = binary.BigEndian.AppendUint64(b, uint64(w))
	}
	return append(b, p.url...)
}

func (n *node) decode(b []byte) error {
	var h head
	size, err := binary.Decode(b, binary.BigEndian, &h)
	b = b[size:]
	if err != nil || len(b) < 12*int(h.Edges)+8*int(h.Witnesses) {
		return errors.New("it is cut short")
	}
	*n = node{site: h.Site, owner: h.Owner, touched: h.Touched, total: h.Total, edges: make([]edge, h.Edges)}
	for i := range n.edges {
		n.edges[i], b = edge{id(binary.BigEndian.Uint64(b)), math.Float32frombits(binary.BigEndian.Uint32(b[8:]))}, b[12:]
	}
	if h.IsPage {
		n.page = &page{expected: h.Expected, saved: h.Expected, public: h.Public, barred: h.Barred}
		for range h.Witnesses {
			n.page.witnesses, b = append(n.page.witnesses, id(binary.BigEndian.Uint64(b))), b[8:]
		}
		n.page.url, _ = weburl.Key(string(b))
	}
	return nil
}
