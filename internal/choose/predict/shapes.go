package predict

import (
	"cmp"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Page is like Rules.Page, but also accepts a query whose shape Quorum households have opened as an ordinary page.
func (h *History) Page(u weburl.URL, site string) reason.Reason {
	why := h.cfg.Rules.Page(u, site)
	if why == reason.Query && h.knows(h.cfg.Rules.Shape(u)) {
		return reason.None
	}
	return why
}

func (h *History) knows(shape pagelinks.Shape) bool {
	n := h.get(queryShape.and(id(shape)))
	return n != nil && n.page != nil && n.page.public
}

// witnessShape counts a client towards the quorum of u's shape, which is stored as a page without a URL.
func (h *History) witnessShape(u weburl.URL, client id) {
	if _, hasQuery := u.Query(); !hasQuery || h.cfg.Rules.Page(u, u.Site()) != reason.Query {
		return
	}
	if shape := h.cfg.Rules.Shape(u); shape != 0 {
		h.update(queryShape.and(id(shape)), idOf(u.Site()), 0, func(n *node) {
			n.page = cmp.Or(n.page, &page{})
			n.page.witness(client)
		})
	}
}
