package pagelinks

import (
	_ "embed"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

//go:embed actions.txt
var actionWords string

// use is what a word can be in the name of an action. actions.txt defines them.
type use uint8

const (
	strong use = 1 << iota
	verb
	bare
	noun
	command
	filler
)

const (
	maxPhrase = 4  // An entry has at most this many words.
	maxWords  = 12 // Anything longer is a headline or a slug.
)

type lexicon struct {
	uses map[string]use // The key is the folded entry without its spaces.
	// Japanese and Chinese have no spaces, so their entries are matched as substrings.
	unspacedStrong, unspacedVerbs []string
}

func newLexicon() lexicon {
	l := lexicon{uses: map[string]use{}}
	var current use
	for line := range strings.Lines(actionWords) {
		line, _, _ = strings.Cut(line, "#")
		if r, ok := map[string]use{"[strong]": strong, "[verb]": verb, "[bare]": bare, "[noun]": noun, "[command]": command,
			"[filler]": filler}[strings.TrimSpace(line)]; ok {
			current = r
			continue
		}
		for entry := range strings.SplitSeq(line, ",") {
			word := split(entry).text
			if word == "" {
				continue
			}
			l.uses[word] |= current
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

func (p phrase) word(i int) string { return p.text[p.ends[i]:p.ends[i+1]] }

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
	case 'đ':
		return 'd'
	case 'ø':
		return 'o'
	default:
		return r
	}
}

// names reports whether p names an action. Bare words count only if alone is set.
func (l lexicon) names(p phrase, alone bool) bool {
	if whole := l.uses[p.text]; whole&(strong|verb) != 0 || alone && whole&bare != 0 {
		return true
	}
	if isUnspaced(p.text) {
		return l.namesUnspaced(p.text)
	}
	var found use
	if first, size := l.longest(p, 0); first&noun != 0 && size < p.count { // "Watch this topic" acts, and "My watch" does not.
		found = verb
	}
	others := 0
	for i := 0; i < p.count; {
		r, size := l.longest(p, i)
		if r&^command == 0 || r&^command == noun && i > 0 {
			others++
		}
		found |= r
		i += size
	}
	// A verb counts only if every word is known: "Delete my account" is an action and "Cancel culture" is not. A strong
	// word counts even beside two unknown words.
	return found&(strong|verb) != 0 && others == 0 || found&strong != 0 && others <= 2
}

func (l lexicon) longest(p phrase, start int) (use, int) {
	for size := min(maxPhrase, p.count-start); size > 0; size-- {
		if r := l.uses[p.text[p.ends[start]:p.ends[start+size]]]; r != 0 {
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
