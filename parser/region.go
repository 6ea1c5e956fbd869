package parser

import (
	"iter"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// region is what the elements around a link say about its part in the page.
type region struct {
	marks   Mark
	menu    bool // In a menu, unlike in a sidebar, no link is a headline.
	pager   bool
	heading bool
	block   *extent // block is the innermost paragraph, list item, cell or the like.
	group   *extent // group is the innermost element with several links.
}

// enter updates r for the links inside n.
func (r *region) enter(n *html.Node, size *extent, page *outline) {
	const several, caption = 3, 300
	if size.links >= several {
		r.group = size
	}
	if isSpecial(n.DataAtom) {
		r.block = size
	}
	// Themes put words such as "has-sidebar" on the elements that wrap the whole content.
	wraps := page.wrapsContent(n, size)
	if wraps {
		r.menu, r.pager, r.heading = false, false, false
		r.marks &^= Navigation | Footer | Byline
	}
	said := partsOf(n)
	inContent := r.marks&Main != 0 || said&ofItem != 0
	switch {
	case said&mainPart != 0 && r.marks&Navigation == 0 && (wraps || said&(menuPart|sidePart|headerPart|footerPart) == 0):
		r.marks |= Main
	case wraps:
	case said&pagerPart != 0:
		r.pager = true
	case said&footerPart != 0 && !inContent:
		r.marks, r.menu = r.marks|Navigation|Footer, true
	case said&menuPart != 0, said&headerPart != 0 && !inContent:
		r.marks, r.menu = r.marks&^Main|Navigation, true
	case said&sidePart != 0:
		r.marks = r.marks&^Main | Navigation
	case said&bylinePart != 0 && size.text < caption && (!size.heading || size.links < several && said&titlePart == 0):
		r.marks |= Byline
	}
	r.heading = r.heading || said&titlePart != 0 && size.links < several
}

// linkMarks returns the marks of a link in r, which is the element before that place in the outline.
func (r *region) linkMarks(link *extent, page *outline, place int) Mark {
	const sentence, title, meanTitle = 40, 24, 16
	marks := r.marks
	// One long name does not make a headline in a list of short ones.
	amongTitles := r.group == nil || r.group.linkText >= meanTitle*r.group.links || r.group.text >= r.group.linkText
	switch {
	case r.menu || r.pager && link.linkText < meanTitle:
	case (r.heading || link.heading) && link.linkText > 0, link.linkText >= title && amongTitles:
		marks |= Headline
	case link.linkText > 0 && r.block != nil && r.block.text >= sentence && r.block.text >= r.block.linkText && r.block != link:
		marks |= Prose
	}
	// Many menus have no telling name, but they stand before the page's title or outside its main element.
	if marks&Main == 0 && page.whole.main || place <= page.title && marks&(Main|Headline|Prose) == 0 {
		marks |= Navigation
	}
	return marks
}

// parts is a set of the parts of a page that an element's name, role, id and classes say it is.
type parts uint16

const (
	mainPart parts = 1 << iota
	menuPart
	sidePart
	headerPart
	footerPart
	bylinePart
	pagerPart
	titlePart
	nextPart
	ofItem // The header or footer is that of an article, a card or the like.
)

func partsOf(n *html.Node) (said parts) {
	switch n.DataAtom {
	case atom.Main, atom.Article:
		said = mainPart
	case atom.Nav, atom.Menu:
		said = menuPart
	case atom.Aside, atom.Dialog:
		said = sidePart
	case atom.Header:
		said = headerPart
	case atom.Footer:
		said = footerPart
	case atom.Address, atom.Time:
		said = bylinePart
	default:
		if isHeading(n.DataAtom) {
			said = titlePart
		}
	}
	for _, a := range n.Attr {
		if a.Key == "class" || a.Key == "id" || a.Key == "role" {
			said |= partsNamed(a.Val)
		}
	}
	// WordPress lists a post's tags and author among its classes.
	if said&bylinePart != 0 && (n.DataAtom == atom.Article || hasWord(attr(n, "class"), "post", "hentry")) {
		said &^= bylinePart
	}
	return said
}

// partsNamed reads a list of names such as "site-header navBar".
func partsNamed(names string) (said parts) {
	const maxNames = 400
	var name parts // name holds the parts that the current name has said so far.
	denied := false
	for word, last := range words(names[:min(len(names), maxNames)]) {
		switch string(word) {
		case "has", "no", "with", "without", "not", "is", "bg", "text", "font", "color", "hide", "show", "var":
			denied = true // What follows describes a layout or a style.
		default:
			if !denied {
				name |= partNamed(word)
			}
		}
		if last {
			if name&(headerPart|footerPart) == 0 {
				name &^= ofItem
			}
			said, name, denied = said|name, 0, false
		}
	}
	return said
}

func partNamed(word []byte) parts {
	switch string(word) {
	case "main", "maincontent":
		return mainPart
	case "nav", "navi", "navbar", "navigation", "navbox", "navlinks", "topnav", "mainnav", "subnav", "sidenav", "gnav", "menu", "menus",
		"menubar", "menuitem", "mainmenu", "submenu", "topmenu", "megamenu", "dropdown", "topbar", "toolbar", "masthead", "logo",
		"offcanvas", "drawer", "tablist", "hauptnavigation", "hauptmenu", "gnb", "lnb", "brotkrumen", "ariane", "pankuzu", "topicpath",
		"migas", "siteheader", "breadcrumb", "breadcrumbs", "crumb", "crumbs", "bread", "skip", "languages", "switcher", "cookie",
		"cookies", "consent", "gdpr":
		return menuPart
	case "sidebar", "aside", "complementary", "modal", "popup", "newsletter", "filter", "filters", "facet", "facets":
		return sidePart
	case "header", "banner":
		return headerPart
	case "footer", "foot", "sitefooter", "pagefooter", "rodape", "fusszeile", "contentinfo", "colophon", "copyright":
		return footerPart
	case "byline", "author", "authors", "meta", "postmeta", "dateline", "date", "tag", "tags", "tagcloud", "categories", "cat",
		"catlinks", "badge", "share", "sharing", "social", "avatar", "username", "userinfo", "autor", "auteur", "poster", "postprofile",
		"signature", "lastpost", "disclosure", "disclaimer":
		return bylinePart
	case "pagination", "pager", "paging", "paginator", "paginate", "pagenav", "pagenavi", "pagelinks", "pages", "pagina":
		return pagerPart
	case "title", "headline", "topictitle", "forumtitle", "subject":
		return titlePart
	case "next", "nextpage", "nextpostslink", "pagenext":
		return nextPart
	case "entry", "post", "article", "card", "section", "item", "product", "story", "thread", "topic", "message", "panel", "block",
		"teaser", "comment", "hero":
		return ofItem
	default:
		return 0
	}
}

// words yields the words of a list of names in lower case, each with whether it ends its name. A word is valid only
// until the next.
func words(names string) iter.Seq2[[]byte, bool] {
	return func(yield func([]byte, bool) bool) {
		var buffer [24]byte
		word := buffer[:0]
		for i := range len(names) + 1 {
			c := byte(' ')
			if i < len(names) {
				c = names[i]
			}
			isLetter := 'a' <= c|0x20 && c|0x20 <= 'z'
			if !isLetter || c <= 'Z' && i > 0 && names[i-1] >= 'a' {
				if !yield(word, isSpace(c)) {
					return
				}
				word = word[:0]
			}
			if isLetter && len(word) < len(buffer) {
				word = append(word, c|0x20)
			}
		}
	}
}
