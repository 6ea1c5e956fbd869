package parser

import (
	"cmp"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// inline collects what a browser loads for n.
func (p *page) inline(n *html.Node) {
	add := func(ref string, kind Kind) {
		p.resource(Resource{URL: ref, Kind: kind, CORS: has(n, "crossorigin"), Marks: referrerMarks(n)})
	}
	switch n.DataAtom {
	case atom.Img:
		p.image(n)
	case atom.Image:
		add(cmp.Or(attr(n, "href"), attr(n, "xlink:href"), attr(n, "src")), Image)
	case atom.Input:
		if keyword(n, "type") == "image" {
			add(attr(n, "src"), Image)
		}
	case atom.Video:
		add(attr(n, "poster"), Image)
		p.media(n)
	case atom.Audio:
		p.media(n)
	case atom.Body, atom.Table, atom.Td, atom.Th:
		add(attr(n, "background"), Image)
	case atom.Iframe, atom.Frame:
		p.frame(attr(n, "src"))
	case atom.Style:
		if mediaMatches(attr(n, "media")) {
			scanCSS(content(n), p.resource)
		}
	case atom.Script:
		switch t := keyword(n, "type"); {
		case t == "module":
			p.resource(Resource{URL: attr(n, "src"), Kind: Script, CORS: true, Marks: referrerMarks(n)})
		case !has(n, "nomodule") && (t == "" || strings.HasSuffix(t, "/javascript") || strings.HasSuffix(t, "/x-javascript") || strings.HasSuffix(t, "/ecmascript")):
			add(attr(n, "src"), Script)
		}
	case atom.Link:
		p.linkElement(n)
	default:
	}
}

func (p *page) linkElement(n *html.Node) {
	r := Resource{URL: attr(n, "href"), CORS: has(n, "crossorigin"), Marks: referrerMarks(n)}
	rel := attr(n, "rel")
	p.hint(r.URL, relMarks(rel))
	switch {
	case hasWord(rel, "stylesheet") && !has(n, "disabled"):
		r.Kind = Style // A browser loads a style sheet whatever its media attribute says.
	case hasWord(rel, "modulepreload"):
		r.Kind, r.CORS = Script, true
	case hasWord(rel, "preload") && mediaMatches(attr(n, "media")):
		r.Kind = map[string]Kind{"image": Image, "style": Style, "script": Script, "font": Font}[keyword(n, "as")]
		if r.Kind == Image {
			p.responsive(r, newImageSet(attr(n, "imagesrcset"), attr(n, "imagesizes"), r.URL))
			return
		}
	}
	if r.Kind != 0 {
		p.resource(r)
	}
}

// styleAttribute collects the images of a style attribute. Unlike those of a style sheet, they are sure to be used.
func (p *page) styleAttribute(style string) {
	scanCSS(style, func(r Resource) {
		r.Kind = Image
		p.resource(r)
	})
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
