package parser

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/andybalholm/cascadia"
	"golang.org/x/net/html"
)

// maxSelectorSteps limits the nodes and bytes that pseudo-classes such as :contains may visit on one page.
const maxSelectorSteps = 12 << 20

// selectors are the admin's or a page's own, taken apart so that one pass from the root matches them all. Matching each element against
// its ancestors, as cascadia does, takes time exponential in a selector's length on a deeply nested page.
type selectors []compound

// compound is the part of a selector between two combinators.
type compound struct {
	combinator byte         // combinator joins it to the compound before it, and is zero for the first.
	simple     cascadia.Sel // simple is the name, classes and attributes.
	pseudo     cascadia.Sel // pseudo is the rest, which may look at other nodes. It may be nil.
	nested     int          // nested counts the combinators inside pseudo that make cascadia try every ancestor or earlier sibling.
	sideways   bool         // sideways says that those may include ~.
	nthChild   int          // Browsers put this in most selectors that they copy, so it is counted on the way.
	text       string
	mark       Mark
	last       bool // last says that the compound ends its selector.
}

// add returns an error for an invalid selector, which in goquery would silently match nothing.
func (s *selectors) add(list string, mark Mark) error {
	if _, err := cascadia.ParseGroup(list); err != nil {
		return fmt.Errorf("%q is not a CSS selector: %w", list, err)
	}
	plainNthChild := regexp.MustCompile(`^:nth-child\(([1-9]\d{0,5})\)$`)
	for selector := range strings.SplitSeq(replaceOutsideBrackets(list, ",", "\x00"), "\x00") {
		var combinator byte
		for part := range strings.SplitSeq(replaceOutsideBrackets(selector, spaces+">+~", "\x00%c\x00"), "\x00") {
			if strings.Trim(part, spaces) == "" {
				continue
			}
			if part == ">" || part == "+" || part == "~" {
				combinator = part[0]
				continue
			}
			simple, pseudo, _ := strings.Cut(replaceOutsideBrackets(part, ":", "\x00:"), "\x00")
			c := compound{combinator: combinator, text: part, mark: mark}
			if err := c.parse(simple, strings.ReplaceAll(pseudo, "\x00", ""), plainNthChild); err != nil {
				return fmt.Errorf("%q is not a CSS selector: %w", list, err)
			}
			*s, combinator = append(*s, c), ' '
		}
		(*s)[len(*s)-1].last = true
	}
	return nil
}

func (c *compound) parse(simple, pseudo string, plainNthChild *regexp.Regexp) (err error) {
	if simple == "" {
		simple = "*"
	}
	if c.simple, err = cascadia.Parse(simple); err != nil {
		return err
	}
	if m := plainNthChild.FindStringSubmatch(pseudo); m != nil {
		c.nthChild, err = strconv.Atoi(m[1])
	} else if pseudo != "" {
		c.pseudo, err = cascadia.Parse(pseudo)
		c.nested, c.sideways = nestedCombinators(pseudo), strings.Contains(pseudo, "~")
	}
	return err
}

// replaceOutsideBrackets replaces each of chars that is not escaped, quoted or in brackets. In with, %c stands for the
// character itself.
func replaceOutsideBrackets(s, chars, with string) string {
	escape := regexp.MustCompile(`^\\(?:[0-9a-fA-F]{1,6}\s?|.)`)
	var out strings.Builder
	var quote byte
	for i, depth := 0, 0; i < len(s); i++ {
		piece := s[i : i+1]
		switch c := s[i]; {
		case c == '\\' && i+1 < len(s):
			piece = s[i : i+max(len(escape.FindString(s[i:])), 1)]
			i += len(piece) - 1
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			quote = c
		case c == '(' || c == '[':
			depth++
		case c == ')' || c == ']':
			depth--
		case depth == 0 && strings.IndexByte(chars, c) >= 0:
			piece = strings.Replace(with, "%c", piece, 1)
		}
		out.WriteString(piece)
	}
	return out.String()
}

// matching is the state of one pass over a tree.
type matching struct {
	selectors selectors
	marks     map[*html.Node]Mark
	steps     int
	levels    [][]reach // levels has an entry for each compound at each depth, and is reused.
}

// reach says where, seen from the next element at some depth, a selector has matched up to a given compound.
type reach struct{ ancestor, parent, previous, earlier bool }

// match returns the marks of the elements that a selector matches, and whether it could test every element.
func (s selectors) match(root *html.Node) (marks map[*html.Node]Mark, whole bool) {
	if len(s) == 0 {
		return nil, true
	}
	m := matching{selectors: s, marks: map[*html.Node]Mark{}}
	m.children(root, 0)
	return m.marks, m.steps <= maxSelectorSteps
}

func (m *matching) children(parent *html.Node, depth int) {
	if depth == len(m.levels) {
		m.levels = append(m.levels, make([]reach, len(m.selectors)))
	}
	level, siblings, place := m.levels[depth], 0, 0
	for i := 0; depth > 0 && i < len(level); i++ {
		above := m.levels[depth-1][i]
		level[i] = reach{ancestor: above.ancestor || above.previous, parent: above.previous}
	}
	for range parent.ChildNodes() {
		siblings++
	}
	for n := range parent.ChildNodes() {
		if n.Type != html.ElementNode {
			continue
		}
		place++
		// Going backwards, each compound still sees what the one before it made of the previous sibling.
		for i := len(level) - 1; i >= 0; i-- {
			c := &m.selectors[i]
			matched := (c.combinator == 0 || level[i-1].allows(c.combinator)) && m.matches(c, n, place, siblings, depth)
			level[i].previous, level[i].earlier = matched, level[i].earlier || matched
			if matched && c.last {
				m.marks[n] |= c.mark
			}
		}
		m.children(n, depth+1)
	}
}

func (r reach) allows(combinator byte) bool {
	return combinator == ' ' && r.ancestor || combinator == '>' && r.parent || combinator == '+' && r.previous ||
		combinator == '~' && r.earlier
}

// matches tests n against c. Once the steps are spent, a pseudo-class matches if it is a skip selector's, so that
// no link escapes one.
func (m *matching) matches(c *compound, n *html.Node, place, siblings, depth int) bool {
	if c.nthChild != 0 && c.nthChild != place || !c.simple.Match(n) {
		return false
	}
	if c.pseudo == nil || m.steps > maxSelectorSteps {
		return c.pseudo == nil || c.mark == Skipped
	}
	nodes, bytes, height := measureTree(n)
	tries := float64(nodes) * math.Pow(float64(depth+height), float64(c.nested))
	if c.sideways {
		tries *= math.Pow(float64(siblings+nodes), float64(c.nested))
	}
	const perNode = 4
	m.steps += int(min(perNode*tries, maxSelectorSteps)) + siblings + depth + bytes
	return m.steps > maxSelectorSteps && c.mark == Skipped || m.steps <= maxSelectorSteps && c.pseudo.Match(n)
}

func measureTree(n *html.Node) (nodes, bytes, height int) {
	for child := range n.ChildNodes() {
		childNodes, childBytes, childHeight := measureTree(child)
		nodes, bytes, height = nodes+childNodes, bytes+childBytes, max(height, childHeight)
	}
	return nodes + 1, bytes + len(n.Data), height + 1
}

// nestedCombinators counts the descendant and sibling combinators in the arguments of :has and :not.
func nestedCombinators(pseudo string) int {
	plain := regexp.MustCompile(`"[^"]*"|'[^']*'|\[[^]]*\]|:(nth-|contains|matches)[\w-]*\([^()]*\)|`+
		`\s*[,>+(]\s*|\s*\)`).ReplaceAllString(pseudo, "x")
	return len(regexp.MustCompile(`[\s~]+`).FindAllString(plain, -1))
}
