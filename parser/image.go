package parser

import (
	"cmp"
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// image collects an img, or the source that a browser would take in its place.
func (p *page) image(img *html.Node) {
	if isPixel(img) {
		return
	}
	// Going back only as far as another img keeps the work linear.
	var sets []imageSet
	for n := img.PrevSibling; img.Parent.DataAtom == atom.Picture && n != nil && n.DataAtom != atom.Img; n = n.PrevSibling {
		if n.DataAtom == atom.Source && isImageType(keyword(n, "type")) {
			set := imagesOf(n)
			set.media = attr(n, "media")
			sets = append(sets, set)
		}
	}
	slices.Reverse(sets)
	marks := referrerMarks(img)
	if keyword(img, "loading") == "lazy" {
		marks |= Lazy
	}
	p.responsive(Resource{Kind: Image, CORS: has(img, "crossorigin"), Marks: marks}, append(sets, imagesOf(img))...)
}

// imagesOf prefers the attributes from which a script loads a lazy image, whose src is only a placeholder.
func imagesOf(n *html.Node) imageSet {
	var lazy struct{ src, srcset, sizes string }
	for _, a := range n.Attr {
		if strings.Contains(a.Val, "{") || strings.HasPrefix(a.Val, "data:") { // A script fills in a template such as {width}.
			continue
		}
		switch a.Key {
		case "data-src", "data-lazy-src", "data-original", "data-original-src", "data-lazy", "data-lazyload", "data-echo",
			"data-cfsrc", "nitro-lazy-src":
			if strings.ContainsAny(a.Val, "./") { // Some libraries use the same names for "true".
				lazy.src = cmp.Or(lazy.src, a.Val)
			}
		case "data-srcset", "data-lazy-srcset", "data-original-set", "nitro-lazy-srcset":
			lazy.srcset = a.Val
		case "data-sizes", "data-lazy-sizes":
			lazy.sizes = a.Val
		}
	}
	src, srcset, sizes := attr(n, "src"), attr(n, "srcset"), attr(n, "sizes")
	if lazy.src != "" || lazy.srcset != "" {
		if lazy.srcset != "" || strings.HasPrefix(srcset, "data:") {
			srcset = lazy.srcset
		}
		src, sizes = cmp.Or(lazy.src, src), cmp.Or(lazy.sizes, sizes)
	}
	if n.DataAtom == atom.Source {
		src = ""
	}
	return newImageSet(srcset, sizes, src)
}

// responsive collects r with the URL that the first screen takes from sets, and notes those that other screens take.
func (p *page) responsive(r Resource, sets ...imageSet) {
	choose := func(s screen) string {
		for _, set := range sets {
			if ref := set.choose(s); ref != "" {
				return ref
			}
		}
		return ""
	}
	r.URL = choose(desktop())
	before := len(p.doc.Resources)
	p.resource(r)
	if len(p.doc.Resources) == before || len(p.doc.Variants) == maxVariants || len(sets) == 1 && len(sets[0].candidates) == 1 {
		return
	}
	first := p.doc.Resources[before].URL
	refs, urls := []string{r.URL}, []string{first}
	all := screens()
	for _, s := range all[1:] {
		ref, address := choose(s), first
		if same := slices.Index(refs, ref); same >= 0 {
			address = urls[same]
		} else if resolved, _ := p.resolve(ref, true); ref != "" {
			if _, ok := weburl.Key(resolved); ok {
				address = resolved
			}
		}
		refs, urls = append(refs, ref), append(urls, address)
	}
	if slices.ContainsFunc(urls, func(u string) bool { return u != first }) {
		if p.doc.Variants == nil {
			p.doc.Variants = map[string][Screens]string{}
		}
		p.doc.Variants[first] = [Screens]string(urls)
	}
}

func isImageType(t string) bool {
	return t == "" || hasWord(strings.TrimPrefix(t, "image/"), "avif", "webp", "apng", "png", "jpeg", "jpg", "gif", "svg+xml", "bmp")
}

// isPixel reports whether n is a tracking pixel. Fetching one would report a page view that never happened.
func isPixel(n *html.Node) bool {
	tiny := func(key string) bool {
		size, ok := pixels(attr(n, key))
		return ok && size <= 1
	}
	return tiny("width") && tiny("height")
}
