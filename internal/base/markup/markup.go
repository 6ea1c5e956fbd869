// Package markup lists the attributes by which a page says that a link acts, is a download, or must not be prefetched.
//
// The parser tests them on catalyst's own copy of a page. Under --speculate a browser tests them on its user's copy, as
// CSS selectors, and behind a login that is the only test. Both are made from this one table, so they cannot drift apart.
package markup

import (
	"slices"
	"strings"
)

// Meaning is what a sign says of a link.
type Meaning uint8

// These are the meanings.
const (
	Action Meaning = iota
	OptOut
	OptOutAll // The sign covers every link inside its element.
	NoFollow
	Download
)

type test uint8

const (
	present   test = iota
	anyWord        // The value has one of the words, in any case.
	noWord         // It has none of them.
	anyText        // It holds one of the words, even inside another.
	otherType      // It is a media type other than HTML.
	verbName       // It has a name such as delete_item or delete-item, for one of the words.
	verbLink       // It has a name such as add_item_link or add_item_url.
)

// Sign is one row of the table.
type Sign struct {
	Attribute string
	Meaning   Meaning
	test      test
	words     []string
}

// Signs returns the table.
func Signs() (all []Sign) {
	add := func(m Meaning, attributes string, t test, words string) {
		for name := range strings.FieldsSeq(attributes) {
			all = append(all, Sign{name, m, t, strings.Fields(words)})
		}
	}
	// Libraries take most of their attributes with and without this prefix.
	orData := func(names string) string { return names + strings.ReplaceAll(" "+names, " ", " data-") }

	add(Action, orData("method turbo-method ajax-method request-method http-method"), noWord, "get")
	add(Action, orData("confirm turbo-confirm ajax-confirm remote post csrf nonce up-method up-confirm"), present, "")
	add(Action, orData("hx-post hx-put hx-patch hx-delete hx-confirm wire:click phx-click"), present, "")
	add(Action, orData("ajax"), noWord, "false")
	add(Action, orData("onclick"), anyText, "confirm( submit(")
	// A script finds such a link by its name, and sends its own request to the link's URL.
	add(Action, "class id", verbName, "delete remove destroy unsubscribe renew")
	add(Action, "class id", verbLink, "add edit enable disable toggle merge indent outdent remind default")

	add(NoFollow, orData("rel"), anyText, "nofollow sponsored")
	add(NoFollow, orData("rel"), anyWord, "ugc")
	add(Download, orData("download"), present, "")
	add(Download, "type", otherType, "")

	add(OptOut, orData("rel"), anyWord, "noprefetch no-prefetch")
	add(OptOut, orData("turbo turbolinks"), anyWord, "false") // Rails sites keep Turbo from a link with a side effect in this way.
	add(OptOutAll, "data-no-instant data-no-prefetch data-noprefetch data-no-prerender noprefetch", present, "")
	// With "tap", a site waits until the user has pressed.
	add(OptOutAll, "data-turbo-prefetch data-prefetch data-astro-prefetch data-sveltekit-preload-data", anyWord, "false off none no tap")
	add(OptOutAll, "class", anyWord, "no-prefetch noprefetch no-prerender do-not-prefetch")
	return all
}

// Matches reports whether a value of the attribute shows the sign.
func (s *Sign) Matches(value string) bool {
	switch s.test {
	case anyText:
		value = strings.ToLower(value)
		return slices.ContainsFunc(s.words, func(word string) bool { return strings.Contains(value, word) })
	case otherType:
		return strings.Contains(value, "/") && !strings.Contains(strings.ToLower(value), "html")
	case noWord:
		return !s.inSomeName(value)
	default:
		return s.test == present || s.inSomeName(value)
	}
}

func (s *Sign) inSomeName(names string) bool {
	for name := range strings.FieldsFuncSeq(names, s.parts) {
		for _, word := range s.words {
			if len(name) >= len(word) && s.inName(name, word) {
				return true
			}
		}
	}
	return false
}

// parts reports whether a character parts two names. Authors often put commas in rel.
func (s *Sign) parts(r rune) bool { return r <= ' ' || r == ',' && s.Meaning == NoFollow }

func (s *Sign) inName(name, word string) bool {
	rest := name[len(word):]
	switch s.test {
	case verbName:
		return rest != "" && (rest[0] == '_' || rest[0] == '-') && name[:len(word)] == word
	case verbLink:
		return rest != "" && rest[0] == '_' && name[:len(word)] == word && (strings.HasSuffix(rest, "_link") || strings.HasSuffix(rest, "_url"))
	default:
		return rest == "" && strings.EqualFold(name, word)
	}
}

// Selectors returns CSS selectors that match every element with the sign. They may match a few more.
func (s *Sign) Selectors() (all []string) {
	name := "[" + strings.ReplaceAll(s.Attribute, ":", `\:`)
	holds := func(text string) string { return name + `*="` + text + `" i]` }
	for _, word := range s.words {
		switch {
		case s.test == noWord:
			all = append(all, name+"]:not("+name+"="+word+" i])")
		case s.test == verbName:
			all = append(all, holds(word+"_"), holds(word+"-"))
		case s.test == verbLink:
			all = append(all, holds(word+"_")+holds("_link"), holds(word+"_")+holds("_url"))
		case s.test == anyText || s.Meaning == NoFollow:
			all = append(all, holds(word))
		default:
			all = append(all, name+"~="+word+" i]")
		}
	}
	switch s.test {
	case present:
		return []string{name + "]"}
	case otherType:
		return []string{holds("/") + ":not(" + holds("html") + ")"}
	default:
		return all
	}
}
