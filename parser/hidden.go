package parser

import (
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// hiding says what the page's own style elements last did to a ".class" or "#id".
type hiding map[string]visibility

type visibility uint8

const (
	shown visibility = iota
	transparent
	removed
)

const maxHidingRules = 10_000

// read records the rules whose selector is one class or id. It needs no full parser, since a misread rule only changes
// whether a link counts as hidden.
func (h hiding) read(sheet string) {
	depth := 0
	for block := range strings.SplitAfterSeq(sheet, "}") {
		depth += strings.Count(block, "{")
		if open := strings.LastIndexByte(block, '{'); open >= 0 && len(h) < maxHidingRules {
			selectors := block[strings.LastIndexAny(block[:open], "{;/")+1 : open]
			h.rule(selectors, strings.TrimSuffix(block[open+1:], "}"), depth > 1)
		}
		depth = max(depth-1, 0)
	}
}

func (h hiding) rule(selectors, declarations string, conditional bool) {
	hides := styleHides(declarations)
	if hides && conditional || !hides && !strings.Contains(declarations, "display") {
		return
	}
	effect := shown
	if isOnlyTransparent(declarations) {
		effect = transparent
	} else if hides {
		effect = removed
	}
	for selector := range strings.SplitSeq(selectors, ",") {
		selector = strings.TrimPrefix(strings.TrimSpace(selector), "a")
		if len(selector) > 1 && len(h) < maxHidingRules && strings.LastIndexAny(selector, ".# >+~:[") == 0 {
			h[selector] = effect
		}
	}
}

func (h hiding) hides(n *html.Node) bool {
	if n.DataAtom == atom.Html || n.DataAtom == atom.Body {
		return false // These elements are hidden only until a script has run.
	}
	for _, a := range n.Attr {
		switch {
		case a.Key == "hidden" || a.Key == "inert",
			a.Key == "aria-hidden" && hasWord(a.Val, "true") && n.DataAtom != atom.Span,
			a.Key == "style" && styleHides(a.Val),
			a.Key == "id" && h["#"+a.Val] != shown,
			a.Key == "class" && h.classHides(a.Val):
			return true
		}
	}
	return false
}

func (h hiding) classHides(classes string) (hidden bool) {
	for class := range strings.FieldsSeq(classes) {
		switch class {
		case "hidden", "hide", "d-none", "is-hidden", "invisible", "sr-only", "visually-hidden", "visuallyhidden",
			"screen-reader-text", "offscreen", "honeypot", "blackhole":
			hidden = true
		default:
			if showsWhenWide(class) {
				return false
			}
			hidden = hidden || len(h) > 0 && h["."+class] != shown
		}
	}
	return hidden
}

// showsWhenWide reports whether a class shows an element on wide screens, like Tailwind's "md:flex" and
// Bootstrap's "d-md-flex".
func showsWhenWide(class string) bool {
	class = strings.TrimPrefix(class, "d-")
	return len(class) > 3 && (class[2] == ':' || class[2] == '-') && hasWord(class[:2], "sm", "md", "lg", "xl") &&
		hasWord(class[3:], "block", "flex", "grid", "inline", "inline-block", "inline-flex")
}

// styleHides reports whether declarations make an element invisible.
func styleHides(declarations string) bool {
	const offScreen = -500
	var narrow, flat, clipped bool
	for declaration := range strings.SplitSeq(strings.ToLower(declarations), ";") {
		property, value, _ := strings.Cut(declaration, ":")
		value, _, _ = strings.Cut(value, "!")
		value = strings.TrimSpace(value)
		size, sized := pixels(value)
		hidden := false
		switch strings.TrimSpace(property) {
		case "display":
			hidden = value == "none"
		case "visibility":
			hidden = value == "hidden" || value == "collapse"
		case "opacity", "font-size":
			hidden = sized && size == 0
		case "left", "top", "right", "margin-left", "margin-top", "text-indent":
			hidden = sized && size <= offScreen
		case "clip", "clip-path", "transform":
			hidden = strings.HasPrefix(value, "rect(0") || strings.HasPrefix(value, "rect(1px") ||
				hasWord(value, "inset(50%)", "inset(100%)", "scale(0)")
		case "width", "max-width":
			narrow = sized && size <= 1
		case "height", "max-height":
			flat = sized && size <= 1
		case "overflow":
			clipped = value == "hidden"
		}
		if hidden {
			return true
		}
	}
	// A flat box with padding is the old way to keep a picture's proportions.
	return narrow && flat || clipped && (narrow || flat && !strings.Contains(declarations, "padding"))
}

// awaitsScript reports whether a hidden element is the page's content, which a script shows once it has run. A trap for
// robots holds a link and little else.
func (p *page) awaitsScript(n *html.Node, size *extent) bool {
	const sentence = 40
	id := attr(n, "id")
	streamed := len(id) > 2 && strings.HasPrefix(id, "S:") // React sends each part of a streamed page in this way.
	fadesIn := (size.heading || size.text >= sentence) && p.hiding.fades(n)
	whole := &p.outline.whole
	isAll := size.heading && size.links > 1 && 10*(size.text+size.linkText) >= 9*(whole.text+whole.linkText)
	return streamed || fadesIn || isAll || size.main || p.outline.holdsMost(size)
}

func (h hiding) fades(n *html.Node) bool {
	for class := range strings.FieldsSeq(attr(n, "class")) {
		if h["."+class] == transparent {
			return true
		}
	}
	return isOnlyTransparent(attr(n, "style"))
}

// isOnlyTransparent reports whether a style hides by its opacity alone, as at the start of an animation.
func isOnlyTransparent(style string) bool {
	return styleHides(style) && !styleHides(strings.ReplaceAll(strings.ToLower(style), "opacity", "x"))
}
