// Package parser finds the links of an HTML page, and what a browser would load
// to show it. It does no I/O, and its time and memory are linear in its input.
package parser

import (
	"errors"
	"fmt"
	"strings"

	"github.com/PuerkitoBio/goquery"
	"github.com/andybalholm/cascadia"

	"github.com/catalyst/catalyst/internal/base/coding"
)

// Limits on one document. docs/safety.md lists them.
const (
	maxSize       = 8 << 20
	maxElements   = 150_000
	maxAttributes = 400_000
	maxPerTag     = 512 // attributes
	maxDepth      = 512
	maxLinks      = 5000
	maxResources  = 1000
	maxURLCost    = 4 << 20 // enough for maxLinks of the usual length
	maxText       = 200
	maxMedia      = 3
)

// ErrTooLarge reports a body that decodes to more than 8 MiB.
var ErrTooLarge = errors.New("parser: document is larger than 8 MiB")

// Source is a response to parse.
type Source struct {
	URL             string
	ContentType     string
	ContentEncoding string
	Body            []byte
}

// Document is what a source refers to, in source order. URLs are absolute,
// have no fragment, and are spelled as a browser sends them.
type Document struct {
	Links     []Link
	Resources []Resource
	Hints     []Link // pages that link elements and speculation rules expect next
	Frames    []string
	Media     []Resource // audio and video that a browser starts to load by itself
	Marks     Mark       // NoReferrer or SameOriginReferrer, if a meta element says so of all that the page names
	Truncated bool       // a limit was reached, and what follows it is missing
}

// Link is one occurrence of a hyperlink, in any scheme.
type Link struct {
	URL   string
	Text  string // the start of what a reader sees, or else of its label
	Marks Mark
}

// Mark is a set of things that the markup says about a link.
type Mark uint32

// The marks.
const (
	Hidden             Mark = 1 << iota // a reader cannot see it
	Empty                               // it has no text or picture
	NoFollow                            // rel or a robots meta tag asks machines to stay away
	Download                            // it is to be saved, or is not HTML
	Action                              // following it does something
	OptOut                              // the site excludes it from prefetching
	Skipped                             // it is in, or is, an element that a skip selector matches
	Preferred                           // likewise for a prefer selector
	Navigation                          // it is in a menu, a sidebar, or the page's header or footer
	Main                                // it is in the main content
	Next                                // rel=next
	Hinted                              // the site suggests prefetching it
	NoReferrer                          // a browser sends no Referer for it
	SameOriginReferrer                  // it sends one only within the page's origin
)

// Resource is an http or https object that a browser loads by itself.
type Resource struct {
	URL   string
	Kind  Kind
	CORS  bool // the request carries Origin
	Marks Mark // NoReferrer or SameOriginReferrer
}

// Kind is the use of a resource.
type Kind uint8

// The kinds.
const (
	Image Kind = iota + 1
	Style
	Script
	Background // an image named by CSS, which a browser loads only if the rule applies
	Font
	Media
)

// Parser parses HTML. It is safe for concurrent use.
type Parser struct {
	skip, prefer goquery.Matcher // nil without selectors
	settings     goquery.Matcher // elements that affect the whole page
}

// New returns a parser that marks links by two lists of CSS selectors.
func New(skip, prefer []string) (*Parser, error) {
	p := &Parser{settings: cascadia.MustCompile("base[href], meta[name], style, script[type]")}
	var err error
	if p.skip, err = compile(skip); err != nil {
		return nil, err
	}
	if p.prefer, err = compile(prefer); err != nil {
		return nil, err
	}
	return p, nil
}

// compile reports what goquery would not: there an invalid selector matches nothing.
func compile(selectors []string) (matcher goquery.Matcher, err error) {
	for _, s := range selectors {
		if _, err := cascadia.Compile(s); err != nil {
			return nil, fmt.Errorf("%q is not a CSS selector: %w", s, err)
		}
	}
	if len(selectors) > 0 {
		matcher, err = cascadia.Compile(strings.Join(selectors, ","))
	}
	return matcher, err
}

// HTML parses a page, as a desktop browser with scripts enabled would before
// running any of them.
func (p *Parser) HTML(src Source) (*Document, error) {
	out, text, err := open(src, metaCharset)
	if err != nil {
		return nil, err
	}
	root, whole := buildTree(text)
	out.doc.Truncated = !whole
	p.newPage(goquery.NewDocumentFromNode(root), out).walk(root, scope{})
	return &out.doc, nil
}

// CSS parses a style sheet.
func CSS(src Source) (*Document, error) {
	out, text, err := open(src, ruleCharset)
	if err != nil {
		return nil, err
	}
	scanCSS(string(text), out.resource)
	return &out.doc, nil
}

func open(src Source, declared func([]byte) string) (*collector, []byte, error) {
	body, err := coding.Decode(src.Body, src.ContentEncoding, maxSize)
	if errors.Is(err, coding.ErrTooLarge) {
		return nil, nil, ErrTooLarge
	}
	if err != nil {
		return nil, nil, fmt.Errorf("parser: %w", err)
	}
	text, charset := toUTF8(body, src.ContentType, declared)
	out, err := newCollector(src.URL, charset)
	if err != nil {
		return nil, nil, fmt.Errorf("parser: %w", err)
	}
	return out, text, nil
}
