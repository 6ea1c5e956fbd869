package pagelinks

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// sense is what a query, or one pair of it, does. A query has the highest sense of its pairs.
type sense uint8

const (
	namesPage sense = iota
	unknown         // unknown is a query that may name a page, which only clicks can show.
	reorders        // reorders is one that sorts a list, and so is fetched only for that list's next page.
	notAPage        // notAPage is one that searches, acts, changes a setting or holds a token.
)

// pairs yields the keys of a query in lower case, each with its value. Older software parts them with semicolons.
func pairs(query string) iter.Seq2[string, string] {
	return func(yield func(key, value string) bool) {
		for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
			key, value, _ := strings.Cut(strings.ReplaceAll(pair, "+", " "), "=")
			if !yield(strings.ToLower(weburl.Unescape(key)), weburl.Unescape(value)) {
				return
			}
		}
	}
}

func (r *Rules) senseOf(u weburl.URL) sense {
	const maxPairs = 8
	query, _ := u.Query()
	path := weburl.Unescape(u.Path())
	if r.NoQueries || query == "" || tokenInQuery(query) || isSearch(path) {
		return notAPage
	}
	highest, count := namesPage, 0
	for key, value := range pairs(query) {
		if isCampaign(key) { // Only the page's own scripts read these.
			continue
		}
		if count++; count > maxPairs {
			return notAPage
		}
		if count == 1 && value == "" {
			highest = r.senseOfRoute(key)
		} else {
			highest = max(highest, r.senseOfPair(key, value))
		}
	}
	return highest
}

// senseOfRoute judges a query that is itself a path, as in showthread.php?41-A-title and index.php?/topic/41-a-title/.
func (r *Rules) senseOfRoute(route string) sense {
	number, _, titled := strings.Cut(route, "-")
	switch {
	case slices.ContainsFunc(segments(route), func(s string) bool { return !strings.Contains(s, "-") && r.words.hasVerb(s) }),
		r.words.inPath(route) || tokenInPath(route) || isSearch(route) || isDownload(route) || isCounter(route):
		return notAPage
	case titled && isNumber(number) || strings.Contains(route, "/") && !strings.Contains(route, "//"):
		return namesPage
	default:
		return r.senseOfPair(route, "")
	}
}

func (r *Rules) senseOfPair(key, value string) sense {
	switch {
	case (isDispatch(key) || key == "mod") && isViewing(value):
		return namesPage
	case isDispatch(key), neverNames(key), isOtherFormat(value), strings.Contains(value, "//"):
		return notAPage
	case isSorting(key):
		return reorders
	case key != "title" && (r.words.inPath(value) || isSearch(value)):
		return notAPage
	case (isPaging(key) || isNaming(key)) && isPlain(value):
		return namesPage
	default:
		return unknown
	}
}

// turnsPage reports whether u, which a pager calls the next after page, may be fetched. It may have any pair that page
// has, and keys that number, size or sort the list.
func (r *Rules) turnsPage(u, page weburl.URL) (numbered bool) {
	if r.senseOf(u) == notAPage {
		return false
	}
	query, _ := u.Query()
	ownQuery, _ := page.Query()
	own := maps.Collect(pairs(ownQuery))
	for key, value := range pairs(query) {
		holds := func(word string) bool { return strings.Contains(key, word) }
		switch ownValue, shared := own[key]; {
		case isNumber(value) && (isPaging(key) || slices.ContainsFunc([]string{"pag", "start", "offset"}, holds)):
			numbered = true
		case shared && value == ownValue, r.senseOfPair(key, value) != unknown, isNumber(value) && (holds("limit") || holds("size")):
		default:
			return false
		}
	}
	return numbered
}

// Shape is a hash of what URLs have in common when they differ only in which record they name. Shapes are stored, so
// the way they are made is fixed.
type Shape uint64

// Shape returns the shape of u. It returns zero if no clicks could show that u is an ordinary page, or none are needed.
func (r *Rules) Shape(u weburl.URL) Shape {
	if r.senseOf(u) != unknown {
		return 0
	}
	query, _ := u.Query()
	var keys []string
	for key, value := range pairs(query) {
		// Under an unknown key, a word may choose what the script does.
		if !isNaming(key) && !strings.ContainsFunc(value, unicode.IsDigit) {
			key += "=" + value
		}
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return Shape(xxhash.Sum64String(u.Origin() + u.Path() + "?" + strings.Join(keys, "&")))
}

// isPlain reports whether a value is a number or a name, rather than a time, a code or a list.
func isPlain(value string) bool {
	const maxDigits, maxName = 9, 200
	if isNumber(value) {
		return len(value) <= maxDigits
	}
	odd := func(r rune) bool { return strings.ContainsRune(`<>"{}[]|=@*\`, r) || unicode.IsControl(r) }
	return value != "" && len(value) <= maxName && !strings.ContainsFunc(value, odd) &&
		!slices.ContainsFunc(pieces(value), func(piece string) bool {
			t := measure(piece) // This allows cs101 and html5.
			return t.switches >= 2 || t.letters >= 6 && t.vowels == 0
		})
}

func isPaging(key string) bool {
	switch key {
	case "page", "paged", "p", "pg", "pn", "pagenum", "pageno", "pagenumber", "page_no", "page_num", "pagina", "seite", "start",
		"limitstart", "offset":
		return true
	default:
		return false
	}
}

func isNaming(key string) bool {
	switch key {
	case "id", "title", "page_id", "pageid", "article", "article_id", "articleid", "cat", "catid", "cat_id", "category", "category_id",
		"categoryid", "f", "t", "d", "topic", "topic_id", "topicid", "thread", "thread_id", "threadid", "tid", "fid", "forum_id", "forumid",
		"board", "showtopic", "showforum", "section", "chapter", "chapterid", "course", "courseid", "course_id", "news_id", "biblionumber",
		"itemid", "option":
		return true
	default:
		return false
	}
}

// isCampaign reports whether a key only says, for the site's statistics, where a link was placed.
func isCampaign(key string) bool {
	tool, field, _ := strings.Cut(key, "_")
	return (tool == "utm" || tool == "mtm" || tool == "pk") &&
		slices.Contains([]string{"source", "medium", "campaign", "term", "content", "id", "kwd"}, field)
}

// isDispatch reports whether a key chooses what a script does.
func isDispatch(key string) bool {
	switch key {
	case "act", "do", "op", "cmd", "command", "task", "method", "mode", "view", "func", "function", "operation", "sa", "aktion", "accion":
		return true
	default:
		return strings.HasSuffix(key, "action")
	}
}

func isViewing(value string) bool {
	switch strings.ToLower(value) {
	case "view", "show", "display", "read", "list", "index", "detail", "details", "article", "category", "item", "page", "topic", "viewtopic",
		"viewforum", "viewthread", "forumdisplay":
		return true
	default:
		return false
	}
}

func isSorting(key string) bool {
	return strings.Contains(key, "sort") || slices.Contains([]string{"dir", "direction", "order", "orderby", "order_by", "sk", "sd"}, key)
}

// neverNames reports whether a key searches, changes a setting, asks for another format or tracks the reader.
func neverNames(key string) bool {
	switch key {
	case "q", "s", "k", "kw", "wd", "term", "terms", "text", "lookfor", "find", "tag", "highlight", "hilit", "hl", "variant", "currency",
		"style", "styleid", "layout", "tmpl", "mobile", "mobile_view", "format", "output", "feed", "raw", "diff", "oldid", "rev", "url",
		"goto", "next", "ref", "referer", "referrer", "fbclid", "gclid", "msclkid", "replytocom", "hash", "sess", "tok", "code", "pass",
		"password", "pwd", "email", "sig", "state":
		return true
	default:
		holds := func(word string) bool { return strings.Contains(key, word) }
		return strings.HasPrefix(key, "utm_") || slices.ContainsFunc([]string{
			"search", "query", "keyword", "suche", "filter", "lang", "locale", "theme", "skin", "print", "export", "download", "attach",
			"redirect", "return", "key",
		}, holds)
	}
}

func isOtherFormat(value string) bool {
	value = strings.ToLower(value)
	return isFileType(value) || isDownload(value) || value == "print" || value == "export"
}

// isSearch reports whether a path is that of a search, whatever its keys are called.
func isSearch(path string) bool {
	path = strings.ToLower(path)
	switch name, _ := lastName(path); name {
	case "find", "results", "result", "catalogsearch", "suche", "recherche", "buscar", "busqueda", "busca", "cerca", "zoeken":
		return true
	default:
		return slices.ContainsFunc(pieces(path), func(word string) bool { return strings.HasPrefix(word, "search") })
	}
}
