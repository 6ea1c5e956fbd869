package parser

import (
	"strings"

	"golang.org/x/text/encoding"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// collector resolves references into a Document, within the limits.
type collector struct {
	doc     Document
	base    *weburl.Base
	address string // address is the URL of base.
	charset encoding.Encoding
	seen    map[string]bool
	spent   int // spent is the total cost of the references so far.
}

func newCollector(address string, charset encoding.Encoding) (*collector, error) {
	base, err := weburl.NewBase(address, charset)
	return &collector{base: base, address: address, charset: charset, seen: map[string]bool{}}, err
}

func (c *collector) rebase(ref string) {
	if address, ok := c.resolve(ref, true); ok {
		if base, err := weburl.NewBase(address, c.charset); err == nil {
			c.base, c.address = base, address
		}
	}
}

func (c *collector) resolve(ref string, room bool) (string, bool) {
	if len(ref) > weburl.MaxLength {
		return "", false
	}
	c.spent += c.cost(ref)
	if !room || c.spent > maxURLCost {
		c.doc.Truncated = true
		return "", false
	}
	address, err := c.base.Resolve(ref)
	return address, err == nil
}

// cost estimates the work of resolving ref, in bytes. The URL library is
// quadratic in the segments of a path and in the letters of a host.
func (c *collector) cost(ref string) int {
	size := len(c.address) + len(ref)
	segments := strings.Count(c.address, "/") + strings.Count(ref, "/") + strings.Count(ref, `\`)
	return 256 + size + size*segments/8 + size*size/1024
}

func (c *collector) link(ref string) (string, bool) {
	return c.resolve(ref, len(c.doc.Links) < maxLinks)
}

func (c *collector) frame(ref string) {
	if ref == "" {
		return
	}
	if address, ok := c.resolve(ref, len(c.doc.Frames) < maxResources); ok {
		c.doc.Frames = append(c.doc.Frames, address)
	}
}

// resource adds r, whose URL is still a reference.
func (c *collector) resource(r Resource) {
	ref := strings.TrimSpace(r.URL)
	if ref == "" || ref[0] == '#' || strings.HasPrefix(ref, "data:") {
		return
	}
	address, _ := c.resolve(r.URL, len(c.doc.Resources) < maxResources)
	if _, ok := weburl.Key(address); ok && !c.seen[address] {
		c.seen[address] = true
		r.URL = address
		c.doc.Resources = append(c.doc.Resources, r)
	}
}
