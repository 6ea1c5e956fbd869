package parser

import (
	"strings"

	"golang.org/x/net/html"
)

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
		case "ajax":
			if !hasWord(a.Val, "false") {
				marks |= Action
			}
		case "class", "id":
			if a.Key == key && namesAction(a.Val) {
				marks |= Action
			}
		case "onclick":
			if script := strings.ToLower(a.Val); strings.Contains(script, "confirm(") || strings.Contains(script, "submit(") {
				marks |= Action
			}
		}
	}
	return marks
}

// namesAction reports whether one of a list of names is such as "delete_item_link". A script finds the link by that
// name, and sends its own request to the link's URL.
func namesAction(names string) bool {
	for name := range strings.FieldsSeq(names) {
		switch verb := name[:max(strings.IndexAny(name, "_-"), 0)]; verb {
		case "delete", "remove", "destroy", "unsubscribe", "renew":
			return true
		case "add", "edit", "enable", "disable", "toggle", "merge", "indent", "outdent", "remind", "default":
			if name[len(verb)] == '_' && (strings.HasSuffix(name, "_link") || strings.HasSuffix(name, "_url")) {
				return true
			}
		}
	}
	return false
}
