package pagelinks

import (
	"slices"
	"strings"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// inText reports whether the text of a link to that address names an action.
func (l lexicon) inText(text, address string) bool {
	p := split(text)
	isNoun := l.uses[p.text]&noun != 0
	if !isNoun && !l.names(p, true) && !l.isImperative(p) && !changesSetting(p, nil) {
		return false
	}
	// A link that gives the title of its page leads to an article about the word.
	u, ok := weburl.Key(address)
	if !ok || strings.Contains(address, "?") {
		return true
	}
	path := weburl.Unescape(u.Path())
	name, _ := lastName(path)
	return !isNoun && wikiTitle(path) == "" || !strings.HasPrefix(split(name).text, p.text)
}

// isImperative reports whether a short text tells the site to do something, as "Moderate this quiz" and "Log in with
// Google" do.
func (l lexicon) isImperative(p phrase) bool {
	const longest = 5
	first, size := l.longest(p, 0)
	if first&^filler == 0 || size == p.count || p.count > longest {
		return false
	}
	return p.word(size) == "this" && p.count == size+2 || size == 2 && p.word(1) == "in"
}

func (l lexicon) inPath(p string) bool {
	if title := wikiTitle(p); title != "" && l.uses[split(title).text]&strong == 0 {
		p = strings.TrimSuffix(p, title)
	}
	path := segments(p)
	dated := len(path) > 0 && len(path[0]) == len("2026") && isNumber(path[0])
	last := true // This stays true while no later segment holds a word.
	for i, segment := range slices.Backward(path) {
		name, _ := cutExtension(segment)
		words := split(name)
		afterID, beforeID := i > 0 && isID(path[i-1]) && !dated, last && (i+1 < len(path) || strings.ContainsFunc(name, unicode.IsDigit))
		whole := l.uses[words.text]
		if l.names(words, last) || afterID && whole&(noun|command) != 0 || beforeID && whole&noun != 0 ||
			l.isRouteName(name, words, afterID) || opensForms(path, i) || changesSetting(words, path[i+1:]) {
			return true
		}
		last = last && !strings.ContainsFunc(name, unicode.IsLetter)
	}
	return false
}

func (l lexicon) inQuery(query string) bool {
	for key, value := range pairs(query) {
		if l.names(split(key), false) || l.names(split(value), false) {
			return true
		}
	}
	return false
}

// changesSetting reports whether words such as "switch currency" or "currency/switch" change what the site keeps for the user.
// The second word may be the next segment of a path.
func changesSetting(p phrase, later []string) bool {
	if p.count > 2 {
		return false
	}
	words := make([]string, 0, 2)
	for i := range p.count {
		words = append(words, p.word(i))
	}
	if p.count == 1 && len(later) > 0 {
		words = append(words, strings.ToLower(later[0]))
	}
	if len(words) != 2 {
		return false
	}
	changes := func(word string) bool {
		return slices.Contains([]string{"switch", "toggle", "set", "change", "select", "choose"}, word)
	}
	setting := func(word string) bool {
		return slices.Contains([]string{
			"currency", "language", "lang", "locale", "country", "region", "store", "theme", "skin", "layout", "timezone", "units", "visibility",
			"status", "role", "user", "account", "editing", "contrast",
		}, word)
	}
	return changes(words[0]) && setting(words[1]) || setting(words[0]) && (words[1] == "switch" || words[1] == "toggle" || words[1] == "set")
}

// isRouteName reports whether a segment is a programmer's name for an action, such as delete_cookies. A slug has
// dashes, and a wiki's title a capital.
func (l lexicon) isRouteName(name string, words phrase, afterID bool) bool {
	if words.count != 2 || !strings.Contains(name, "_") || name != strings.ToLower(name) {
		return false
	}
	found := l.uses[words.word(0)] | l.uses[words.word(1)]&^verb
	return found&(verb|bare) != 0 || afterID && found&command != 0
}

// opensForms reports whether a segment is where web frameworks put their forms, unless the path is that of a manual.
func opensForms(path []string, i int) bool {
	if i > 0 && slices.Contains([]string{"docs", "doc", "help", "support", "guide", "guides", "manual"}, path[0]) {
		return false
	}
	switch path[i] {
	case "admin", "auth", "login":
		return i == 0
	case "new", "import": // Rails puts these after the plural of what they make.
		return i > 0 && i == len(path)-1 && (strings.Contains(path[i-1], "_") || slices.Contains([]string{
			"issues", "requests", "topics", "threads", "posts", "comments", "messages", "snippets", "branches", "forks", "keys", "groups",
			"projects", "users",
		}, path[i-1]))
	case "read", "archive":
		return i > 1 && isID(path[i-1]) && slices.Contains([]string{"notifications", "messages", "conversations", "inbox"}, path[i-2])
	case "become":
		return i > 1 && i == len(path)-1
	case "edit", "preferences", "manage":
		return true
	default:
		return false
	}
}

// commands reports whether a verb is in the name of a script, in the value that chooses what the script does, or at the
// start of a key. These are a programmer's words, so no verb there is part of a headline.
func (l lexicon) commands(path, query string) bool {
	// Without a query, a name that ends in .php may well be a headline.
	name, script := lastName(path)
	if script && (query != "" || extension(path) == "pl") && l.hasVerb(name) || query != "" && l.uses[split(name).text]&(noun|command) != 0 {
		return true
	}
	for key, value := range pairs(query) {
		words := split(key)
		isNoun := words.count == 2 && words.word(1) == "id" || words.count > 0 && words.word(0) == "set" // As in report_id and set=maps.
		dispatches := isDispatch(key) || isPaging(key) && !strings.ContainsAny(value, "- ")              // Many scripts take page=deletepost.
		if dispatches && l.hasVerb(value) || value != "" && words.count > 0 && !isNoun && l.uses[words.word(0)]&^filler != 0 {
			return true
		}
	}
	return false
}

// hasVerb also finds a verb that is run together with another word, as in settracking and modedit.
func (l lexicon) hasVerb(name string) bool {
	const shortest, longest = 3, 12
	p := split(name)
	for i := range p.count {
		if found, _ := l.longest(p, i); found&^filler != 0 {
			return true
		}
		word := p.word(i)
		for size := shortest; size <= min(len(word)-shortest, longest); size++ {
			head, tail := word[:size], word[len(word)-size:]
			if l.uses[head]&^filler != 0 && (size > shortest || head == "add" || head == "set") && !isEnding(word[size:]) ||
				size > shortest && l.uses[tail]&(strong|verb|bare) != 0 {
				return true
			}
		}
	}
	return false
}

// isEnding reports whether what follows a verb makes another word of it, as in address, editorial and markets.
func isEnding(rest string) bool {
	return slices.ContainsFunc([]string{
		"ing", "er", "or", "ion", "ment", "ed", "et", "ress", "tle", "imon", "istr", "ation", "able",
	}, func(ending string) bool { return strings.HasPrefix(rest, ending) })
}
