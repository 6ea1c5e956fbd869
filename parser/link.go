package parser

import (
	"cmp"
	"strings"
	"unicode"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

func (p *page) anchor(n *html.Node, size *extent, around region) {
	ref, ok := lookup(n, "href")
	if !ok {
		return
	}
	address, ok := p.link(ref)
	if !ok {
		return
	}
	var a appearance
	a.read(n, p.hiding)
	text := strings.TrimSpace(a.text.String())
	label := cmp.Or(attr(n, "aria-label"), attr(n, "alt"), a.alt, attr(n, "title"))
	marks := around.linkMarks(size, &p.outline, p.at)
	if p.pager.read(n, len(p.doc.Links), text, label, around) {
		marks |= Next
	}
	// An icon drawn by CSS is an empty element, so only its label or its place in a pager distinguishes it from a
	// trap for robots.
	if text == "" && !a.picture && n.DataAtom != atom.Area && (label == "" || !a.element) && (marks&Next == 0 || !around.pager) {
		marks |= Empty
	}
	if p.exclusions.excludes(address) {
		marks |= OptOut
	}
	text = cmp.Or(text, strings.TrimSpace(label))
	text = strings.ToValidUTF8(text[:min(len(text), maxText)], "")
	p.doc.Links = append(p.doc.Links, Link{URL: address, Text: text, Marks: marks | p.marks | ownMarks(n) | referrerMarks(n)})
}

// appearance is what a user sees of a link.
type appearance struct {
	text    strings.Builder
	alt     string
	picture bool
	element bool
}

func (a *appearance) read(parent *html.Node, hiding hiding) {
	for n := range parent.ChildNodes() {
		if n.Type == html.TextNode {
			a.write(n.Data)
			continue
		}
		switch n.DataAtom {
		case atom.Script, atom.Style, atom.Template, atom.Noscript, atom.A:
			continue
		case atom.Img, atom.Svg, atom.Video, atom.Canvas:
			a.picture = a.picture || !isPixel(n) && !styleHides(attr(n, "style"))
		default:
			a.element = true
		}
		a.alt = cmp.Or(a.alt, attr(n, "alt"))
		if !hiding.hides(n) {
			a.read(n, hiding)
		} else if a.alt == "" {
			a.alt = content(n) // Hidden text may label an icon for screen readers.
			a.element = a.element && (n.PrevSibling != nil || n.NextSibling != nil)
		}
	}
}

func (a *appearance) write(text string) {
	for _, r := range text {
		switch {
		case a.text.Len() >= maxText:
			return
		case unicode.IsSpace(r):
			if s := a.text.String(); s != "" && s[len(s)-1] != ' ' {
				a.text.WriteByte(' ')
			}
		case r < 0x80 || !unicode.Is(unicode.Cf, r): // Zero-width characters are dropped.
			a.text.WriteRune(r)
		}
	}
}

// inheritedMarks returns the marks that an element gives to all links inside it.
func inheritedMarks(n *html.Node) Mark {
	for _, a := range n.Attr {
		switch a.Key {
		case "data-no-instant", "data-no-prefetch", "data-noprefetch", "data-no-prerender", "noprefetch":
			return OptOut
		case "data-turbo-prefetch", "data-prefetch", "data-astro-prefetch", "data-sveltekit-preload-data":
			if hasWord(a.Val, "false", "off", "none", "no", "tap") { // With "tap", a site waits until the user has pressed.
				return OptOut
			}
		case "class":
			if hasWord(a.Val, "no-prefetch", "noprefetch", "no-prerender", "do-not-prefetch") {
				return OptOut
			}
		}
	}
	return 0
}

func ownMarks(n *html.Node) (marks Mark) {
	for _, a := range n.Attr {
		switch key := strings.TrimPrefix(a.Key, "data-"); key {
		case "rel":
			marks |= relMarks(a.Val)
			if hasWord(strings.ReplaceAll(a.Val, ",", " "), "nofollow", "ugc", "sponsored") {
				marks |= NoFollow
			}
			if hasWord(a.Val, "noprefetch", "no-prefetch") {
				marks |= OptOut
			}
			if hasWord(a.Val, "author", "tag", "category") {
				marks |= Byline
			}
		case "turbo", "turbolinks": // Rails sites keep Turbo from prefetching a link that has a side effect in this way.
			if hasWord(a.Val, "false") {
				marks |= OptOut
			}
		case "download":
			marks |= Download
		case "type":
			if a.Key == key && strings.Contains(a.Val, "/") && !strings.Contains(strings.ToLower(a.Val), "html") {
				marks |= Download
			}
		case "method", "turbo-method", "ajax-method", "request-method", "http-method":
			if !hasWord(a.Val, "get") {
				marks |= Action
			}
		case "confirm", "turbo-confirm", "ajax-confirm", "remote", "post", "csrf", "nonce", "up-method", "up-confirm",
			"hx-post", "hx-put", "hx-patch", "hx-delete", "hx-confirm", "wire:click", "phx-click":
			marks |= Action
		case "onclick":
			if script := strings.ToLower(a.Val); strings.Contains(script, "confirm(") || strings.Contains(script, "submit(") {
				marks |= Action
			}
		}
	}
	return marks
}
