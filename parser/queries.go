package parser

import (
	"iter"
	"strings"

	"github.com/PuerkitoBio/goquery"
	"github.com/andybalholm/cascadia"
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// queries select the elements whose meaning does not depend on where they stand. Links and images are not among them,
// since those take marks from the elements around them, which the walk in page.go carries down the tree.
type queries struct {
	// any matches all that the next four do, so that the tree is searched only once.
	any                            goquery.Matcher
	settings, hints, frames, media goquery.Matcher
}

func newQueries() queries {
	const settings, hints, frames, media = "base[href], meta[name], style, script", "link[rel]", "iframe, frame", "video, audio"
	match := cascadia.MustCompile
	return queries{match(strings.Join([]string{settings, hints, frames, media}, ",")), match(settings), match(hints),
		match(frames), match(media)}
}

// query reads those elements. The settings go first, since a base element changes every URL.
func (p *page) query(q queries, doc *goquery.Document) {
	found := doc.FindMatcher(q.any)
	p.readSettings(found.FilterMatcher(q.settings))
	for n := range outsideTemplates(found.FilterMatcher(q.hints)) {
		p.hint(attr(n, "href"), relMarks(attr(n, "rel")))
	}
	for n := range outsideTemplates(found.FilterMatcher(q.frames)) {
		p.frame(attr(n, "src"))
	}
	for n := range outsideTemplates(found.FilterMatcher(q.media)) {
		p.media(n)
	}
}

// outsideTemplates leaves out the content of templates, which a browser does not load.
func outsideTemplates(elements *goquery.Selection) iter.Seq[*html.Node] {
	return func(yield func(*html.Node) bool) {
		for _, n := range elements.Nodes {
			outer := n
			for outer != nil && outer.DataAtom != atom.Template {
				outer = outer.Parent
			}
			if outer == nil && !yield(n) {
				return
			}
		}
	}
}

// readSettings reads the elements that affect the whole page.
func (p *page) readSettings(elements *goquery.Selection) {
	based := false
	for _, n := range elements.Nodes {
		switch {
		case n.DataAtom == atom.Base && !based:
			based = true
			p.rebase(attr(n, "href"))
		case n.DataAtom == atom.Meta && forbidsFollowing(n):
			p.marks |= NoFollow
		case n.DataAtom == atom.Meta && keyword(n, "name") == "turbo-prefetch" && keyword(n, "content") == "false":
			p.marks |= OptOut
		case n.DataAtom == atom.Meta && keyword(n, "name") == "referrer":
			p.doc.Marks |= ReferrerMarks(attr(n, "content"))
		case n.DataAtom == atom.Style && mediaMatches(attr(n, "media")):
			p.hiding.read(content(n))
		case isSpeculationRules(n):
			p.exclusions.read(content(n))
			p.listedHints(content(n))
		case n.DataAtom == atom.Script:
			p.scripted = true
		}
	}
}

func forbidsFollowing(meta *html.Node) bool {
	name := keyword(meta, "name")
	return (name == "robots" || name == "catalyst") &&
		hasWord(strings.ReplaceAll(keyword(meta, "content"), ",", " "), "nofollow", "none")
}

// media collects the source that a player would choose.
func (p *page) media(n *html.Node) {
	if len(p.doc.Media) == maxMedia || keyword(n, "preload") == "none" && !has(n, "autoplay") {
		return
	}
	ref := attr(n, "src")
	for source := range n.ChildNodes() {
		kind, _, _ := strings.Cut(keyword(source, "type"), ";")
		_, format, _ := strings.Cut(kind, "/")
		if ref == "" && source.DataAtom == atom.Source && mediaMatches(attr(source, "media")) &&
			(kind == "" || hasWord(format, "mp4", "webm", "mpeg", "mp3", "aac", "x-m4a", "wav", "x-wav", "flac") || kind == "audio/ogg") {
			ref = attr(source, "src")
		}
	}
	if strings.TrimSpace(ref) == "" {
		return
	}
	address, _ := p.resolve(ref, true)
	if _, ok := weburl.Key(address); ok {
		p.doc.Media = append(p.doc.Media, Resource{URL: address, Kind: Media, CORS: has(n, "crossorigin"), Marks: referrerMarks(n)})
	}
}
