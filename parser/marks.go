package parser

import (
	"golang.org/x/net/html"

	"github.com/catalyst/catalyst/internal/base/markup"
)

// signs holds the table of package markup, by attribute.
type signs struct {
	own       map[string][]markup.Sign
	inherited map[string][]markup.Sign // An element gives these to all the links inside it.
}

func newSigns() signs {
	s := signs{map[string][]markup.Sign{}, map[string][]markup.Sign{}}
	for _, sign := range markup.Signs() {
		table := s.own
		if sign.Meaning == markup.OptOutAll {
			table = s.inherited
		}
		table[sign.Attribute] = append(table[sign.Attribute], sign)
	}
	return s
}

func marksOf(n *html.Node, table map[string][]markup.Sign) (marks Mark) {
	for _, a := range n.Attr {
		signs := table[a.Key]
		for i := range signs {
			if sign := &signs[i]; sign.Matches(a.Val) {
				marks |= [...]Mark{
					markup.Action: Action, markup.OptOut: OptOut, markup.OptOutAll: OptOut, markup.NoFollow: NoFollow, markup.Download: Download,
				}[sign.Meaning]
			}
		}
	}
	return marks
}

// ownMarks returns the marks that a link has by its own attributes.
func (s signs) ownMarks(n *html.Node) Mark {
	marks := marksOf(n, s.own)
	for _, a := range n.Attr {
		if a.Key == "rel" || a.Key == "data-rel" {
			marks |= relMarks(a.Val)
			if hasWord(a.Val, "author", "tag", "category") {
				marks |= Byline
			}
		}
	}
	return marks
}
