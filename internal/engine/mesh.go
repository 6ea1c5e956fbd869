package engine

import "github.com/cespare/xxhash/v2"

// Mesh divides the sites among several catalysts. They never talk to each other: each works out the
// same owners from the same list of names. The zero value is a catalyst on its own.
type Mesh struct {
	Self  string
	Names []string
}

// Size returns the number of nodes.
func (m Mesh) Size() int { return max(len(m.Names), 1) }

// Owns reports whether this node acts on a registrable domain.
func (m Mesh) Owns(site string) bool { return len(m.Names) < 2 || m.owner(site) == m.Self }

// owner is by rendezvous hashing, so the order of the list does not matter and a
// change moves only the sites of that node. Releases must agree on it for good.
func (m Mesh) owner(site string) (owner string) {
	var best uint64
	for _, name := range m.Names {
		if score := xxhash.Sum64String(name + " " + site); score >= best {
			best, owner = score, name
		}
	}
	return owner
}
