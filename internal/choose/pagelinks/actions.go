package pagelinks

import (
	_ "embed"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

//go:embed actions.txt
var actionWords string

// role is what a word can be in the name of an action. actions.txt defines them.
type role uint8

const (
	strong role = 1 << iota
	verb
	bare
	filler
)

const (
	maxPhrase = 4  // An entry has at most this many words.
	maxWords  = 12 // Anything longer is a headline or a slug.
)

type lexicon struct {
	roles map[string]role // The key is the folded entry without its spaces.
	// Japanese has no spaces, so its entries are matched as substrings.
	unspacedStrong, unspacedVerbs []string
}

func newLexicon() lexicon {
	l := lexicon{roles: map[string]role{}}
	var current role
	for line := range strings.Lines(actionWords) {
		line, _, _ = strings.Cut(line, "#")
		if r, ok := map[string]role{"[strong]": strong, "[verb]": verb, "[bare]": bare, "[filler]": filler}[strings.TrimSpace(line)]; ok {
			current = r
			continue
		}
		for entry := range strings.SplitSeq(line, ",") {
			word := split(entry).text
			if word == "" {
				continue
			}
			l.roles[word] |= current
			if isUnspaced(word) && current == strong {
				l.unspacedStrong = append(l.unspacedStrong, word)
			} else if isUnspaced(word) && current == verb {
				l.unspacedVerbs = append(l.unspacedVerbs, word)
			}
		}
	}
	return l
}

func isUnspaced(s string) bool {
	return strings.ContainsFunc(s, func(r rune) bool { return r >= 0x3040 && r <= 0x9fff })
}

// phrase is text without case, accents or anything between its words.
type phrase struct {
	text  string
	ends  [maxWords + 1]int // Word i is text[ends[i]:ends[i+1]].
	count int
}

// split breaks s into words at punctuation, digits and camelCase. It returns an empty phrase if there
// are more than maxWords.
func split(s string) (p phrase) {
	var text strings.Builder
	text.Grow(len(s))
	last := ' '
	for _, r := range norm.NFKD.String(s) {
		if r >= utf8.RuneSelf && unicode.Is(unicode.Mn, r) {
			continue
		}
		if unicode.IsLetter(r) {
			if !unicode.IsLetter(last) || unicode.IsLower(last) && unicode.IsUpper(r) {
				p.count++
				if p.count > maxWords {
					return phrase{}
				}
			}
			text.WriteRune(fold(r))
			p.ends[p.count] = text.Len()
		}
		last = r
	}
	p.text = text.String()
	return p
}

func fold(r rune) rune {
	r = unicode.ToLower(r)
	switch r {
	case 'ς':
		return 'σ'
	case 'ı':
		return 'i'
	case 'ł':
		return 'l'
	case 'ø':
		return 'o'
	default:
		return r
	}
}

// names reports whether s names an action. Bare words count only if alone is set.
func (l lexicon) names(s string, alone bool) bool {
	p := split(s)
	if whole := l.roles[p.text]; whole&(strong|verb) != 0 || alone && whole&bare != 0 {
		return true
	}
	if isUnspaced(p.text) {
		return l.namesUnspaced(p.text)
	}
	var found role
	unknown := 0
	for i := 0; i < p.count; {
		r, size := l.longest(p, i)
		if r == 0 {
			unknown++
		}
		found |= r
		i += size
	}
	// A verb counts only if every word is known: "Delete my account" is an action and "Cancel culture" is not. A strong
	// word counts even beside two unknown words.
	return found&(strong|verb) != 0 && unknown == 0 || found&strong != 0 && unknown <= 2
}

func (l lexicon) longest(p phrase, start int) (role, int) {
	for size := min(maxPhrase, p.count-start); size > 0; size-- {
		if r := l.roles[p.text[p.ends[start]:p.ends[start+size]]]; r != 0 {
			return r, size
		}
	}
	return 0, 1
}

func (l lexicon) namesUnspaced(text string) bool {
	const short = 16
	if utf8.RuneCountInString(text) > short {
		return false
	}
	for _, ending := range []string{"する", "します", "はこちら"} {
		text = strings.TrimSuffix(text, ending)
	}
	return slices.ContainsFunc(l.unspacedStrong, func(w string) bool { return strings.Contains(text, w) }) ||
		slices.ContainsFunc(l.unspacedVerbs, func(w string) bool { return strings.HasSuffix(text, w) })
}

func (l lexicon) inText(text string) bool { return l.names(text, true) }

func (l lexicon) inPath(path string) bool {
	segments := strings.FieldsFunc(path, func(r rune) bool { return r == '/' || r == ';' })
	last := true // This stays true while no later segment holds a word.
	for _, segment := range slices.Backward(segments) {
		switch ext := extension(segment); ext {
		case "php", "asp", "aspx", "ashx", "jsp", "do", "action", "cgi", "pl", "py", "cfm", "htm", "html", "json":
			segment = segment[:strings.LastIndexByte(segment, '.')]
		}
		if l.names(segment, last) {
			return true
		}
		last = last && !strings.ContainsFunc(segment, unicode.IsLetter)
	}
	return false
}

func (l lexicon) inQuery(query string) bool {
	for pair := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(weburl.Unescape(pair), "=")
		if l.names(key, false) || l.names(value, false) {
			return true
		}
	}
	return false
}
