package predict

import "math/bits"

// These are the kinds of evidence. Their weights are stored in this order.
const (
	position = iota
	inMain
	inNavigation
	relNext
	hinted
	favoured // The page is chosen more often than its link positions predict.
	popular
	unlinked // The page is known only from the history.

	afterOne // These three are the PPM evidence, by the number of pages in the context.
	afterTwo
	afterMore

	seen
	passed
	laterThanThis
	laterThanEarlier

	groupEdge
	groupNode
	clientEdge
	clientNode

	kinds
)

// features has a value, or a weight, for each kind.
type features [kinds]float32

// Each stage of a visit has its own weights, since a first click is not chosen like a tenth.
const stages = 4

func (p *Place) stage() int { return min(bits.Len(uint(len(p.seen))), stages-1) }

func firstWeights() features {
	return features{
		position: 1, inMain: 0.4, inNavigation: -0.5, relNext: 2.5, hinted: 2.5, favoured: 0.5,
		afterOne: 1, afterTwo: 1, afterMore: 1, seen: -0.5, laterThanThis: 0.1, laterThanEarlier: 0.2,
		groupEdge: 1, groupNode: 0.2, clientEdge: 1, clientNode: 0.2,
	}
}

// bound keeps odd traffic from turning the ranking upside down.
func (w *features) bound() {
	for f := range w {
		w[f] = min(max(w[f], -6), 6)
	}
	for _, f := range [...]int{position, afterOne, groupEdge, clientEdge} {
		w[f] = max(w[f], 0.25)
	}
}

// source returns the label that Explain shows for a kind of evidence.
func source(kind int) string {
	return [kinds]string{
		position: "position", inMain: "main content", inNavigation: "navigation", relNext: "rel=next", hinted: "site's hint",
		favoured: "chosen on the site", popular: "chosen on the site", unlinked: "not a link",
		afterOne: "clicks from this page", afterTwo: "clicks on this path", afterMore: "clicks on this path",
		seen: "seen in this visit", passed: "passed over", laterThanThis: "later in visits", laterThanEarlier: "later in visits",
		groupEdge: "group's profile", groupNode: "group's profile", clientEdge: "client's profile", clientNode: "client's profile",
	}[kind]
}
