// Package parser finds the links of an HTML page, and what a browser would load
// to show it. It does no I/O, and its time and memory are linear in its input.
package parser

import (
	"errors"
	"fmt"

	"github.com/PuerkitoBio/goquery"
	"golang.org/x/net/html"

	"github.com/catalyst/catalyst/internal/base/coding"
)

// These limits apply to one document. docs/safety.md lists them.
const (
	maxSize       = 8 << 20
	maxElements   = 150_000
	maxAttributes = 400_000
	maxPerTag     = 512 // One tag may have this many attributes.
	maxDepth      = 512
	maxLinks      = 5000
	maxResources  = 1000
	maxURLCost    = 4 << 20 // maxURLCost is enough for maxLinks URLs of the usual length.
	maxText       = 200
	maxMedia      = 3
	maxVariants   = 32
	maxCandidates = 64 // One srcset may offer this many images.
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
	Hints     []Link // Link elements and speculation rules expect these pages next.
	Frames    []string
	Media     []Resource // A browser starts to load this audio and video by itself.
	Marks     Mark       // A meta element may set NoReferrer or SameOriginReferrer for the whole page.
	Truncated bool       // A limit was reached, and what follows it is missing.
	// Variants gives the URL that each screen takes in place of a resource, for the first images where they differ.
	Variants map[string][Screens]string
}

// Link is one occurrence of a hyperlink, in any scheme.
type Link struct {
	URL   string
	Text  string // Text is the start of the visible text, or else of the label.
	Marks Mark
}

// Mark is a set of things that the markup says about a link.
type Mark uint32

// These are the marks that a link can have.
const (
	Hidden             Mark = 1 << iota // The user cannot see the link.
	Empty                               // Empty marks a link with no text or picture.
	NoFollow                            // NoFollow marks a link that its rel or a robots meta tag asks robots not to follow.
	Download                            // Download marks a link whose target is to be saved, or is not HTML.
	Action                              // Following it has a side effect.
	OptOut                              // The site excludes it from prefetching.
	Skipped                             // A skip selector matches it or an element around it.
	Preferred                           // A prefer selector matches it or an element around it.
	Navigation                          // Navigation marks a link in a menu, a sidebar, a breadcrumb trail, or the page's header or footer.
	Main                                // Main marks a link in the main content.
	Next                                // Next marks rel=next, and a pager's link to the next page.
	Hinted                              // The site suggests prefetching it.
	NoReferrer                          // A browser sends no Referer for it.
	SameOriginReferrer                  // A browser sends a Referer only within the page's origin.
	Prose                               // Prose marks a link in running text.
	Headline                            // Headline marks a link that is a heading, or reads like the title of a page.
	Byline                              // Byline marks a link among the author, date, tags or sharing buttons of an article or post.
	Footer                              // Footer marks a link in the page's footer, which has Navigation too.
	Lazy                                // Lazy marks an image that a page's load does not wait for.
)

// Resource is an http or https object that a browser loads by itself.
type Resource struct {
	URL   string
	Kind  Kind
	CORS  bool // The request carries an Origin field.
	Marks Mark // Only NoReferrer, SameOriginReferrer and Lazy apply.
}

// Kind says what a page uses a resource for.
type Kind uint8

// These are the kinds of resource.
const (
	Image Kind = iota + 1
	Style
	Script
	Background // CSS names this image, and a browser loads it only if the rule applies.
	Font
	Media
)

// Parser parses HTML. It is safe for concurrent use.
type Parser struct {
	selectors selectors
	signs     signs
	queries   queries
}

// New returns a parser that marks links by two lists of CSS selectors.
func New(skip, prefer []string) (*Parser, error) {
	p := &Parser{signs: newSigns(), queries: newQueries()}
	for _, selector := range skip {
		if err := p.selectors.add(selector, Skipped); err != nil {
			return nil, err
		}
	}
	for _, selector := range prefer {
		if err := p.selectors.add(selector, Preferred); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// HTML parses a page, as a desktop browser with scripts enabled would before
// running any of them.
func (p *Parser) HTML(src Source) (*Document, error) {
	pg, root, err := p.openPage(src)
	if err != nil {
		return nil, err
	}
	selected, tested := p.selectors.match(root)
	pg.doc.Truncated = pg.doc.Truncated || !tested
	pg.selected, pg.excluded, pg.outline = selected, pg.exclusions.match(root), outlineOf(root)
	pg.walk(root, region{})
	pg.guessNext()
	return &pg.doc, nil
}

// Resources is like HTML, but leaves out Links and Hints, which are most of the work.
func (p *Parser) Resources(src Source) (*Document, error) {
	pg, root, err := p.openPage(src)
	if err != nil {
		return nil, err
	}
	pg.walkResources(root, root)
	pg.doc.Hints = nil
	return &pg.doc, nil
}

// openPage builds a page's tree, and reads the elements that are found by a query.
func (p *Parser) openPage(src Source) (*page, *html.Node, error) {
	out, text, err := open(src, metaCharset)
	if err != nil {
		return nil, nil, err
	}
	root, whole := buildTree(text)
	out.doc.Truncated = !whole
	pg := &page{collector: out, signs: p.signs, hiding: hiding{}}
	pg.query(p.queries, goquery.NewDocumentFromNode(root))
	return pg, root, nil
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
