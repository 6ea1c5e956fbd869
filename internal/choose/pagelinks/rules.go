package pagelinks

import (
	"strings"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/parser"
)

// MaxRedirects is how many redirects are followed from one link.
const MaxRedirects = 5

// RulesConfig is the admin's part of the rules.
type RulesConfig struct {
	// Allow lifts the rules that are about cost: query, download, other site
	// and publisher. It never lifts Deny or a rule against acting for a user.
	Allow, Deny, Publishers Patterns
	AnySite                 bool
	// NoQueries refuses every page with a query, unless Allow matches it.
	NoQueries bool
}

// Rules decides which URLs and links are safe and worthwhile to prefetch. It is safe for concurrent use.
type Rules struct {
	RulesConfig
	words            lexicon
	actions, special routes
}

// NewRules returns the built-in rules with the admin's added.
func NewRules(cfg RulesConfig) *Rules {
	return &Rules{RulesConfig: cfg, words: newLexicon(), actions: newRoutes("action"), special: newRoutes("special")}
}

// Markup returns why one occurrence of a link may not be fetched, going by its attributes and text. If excludes is
// true, the reason also applies wherever else the page links to that URL.
func (r *Rules) Markup(l parser.Link) (why reason.Reason, excludes bool) {
	switch {
	case l.Marks&parser.Action != 0:
		return reason.ActionMarkup, true
	case r.words.inText(l.Text, l.URL):
		return reason.ActionText, true
	case l.Marks&parser.NoFollow != 0:
		return reason.NoFollow, true
	case l.Marks&parser.OptOut != 0:
		return reason.OptOut, true
	case l.Marks&parser.Download != 0 || describesFile(l.Text):
		return reason.Download, true
	case l.Marks&parser.Hidden != 0:
		return reason.Hidden, false
	case l.Marks&parser.Empty != 0:
		return reason.Empty, false
	case l.Marks&parser.Skipped != 0:
		return reason.Selector, false
	default:
		return reason.None, false
	}
}

// Page returns why u may not be fetched as a page, for a page view on site. It applies to links and
// their redirects, to opened pages, and to pages that are hoarded or kept fresh.
func (r *Rules) Page(u weburl.URL, site string) reason.Reason {
	allowed := r.Allow.Match(u)
	if why := r.listed(u, allowed); why != reason.None {
		return why
	}
	query, hasQuery := u.Query()
	path, target := weburl.Unescape(u.Path()), strings.ToLower(u.Target())
	switch {
	case !allowed && !r.AnySite && u.Site() != site:
		return reason.OffSite
	case r.words.inPath(path) || r.words.inQuery(query) || r.words.commands(path, query) || isCounter(path) || r.actions.match(target):
		return reason.ActionPath
	case hasSession(u.Target()) || tokenInPath(path) || allowed && tokenInQuery(query):
		return reason.Token
	case isSpecial(path, query) || r.special.match(target):
		return reason.Special
	case allowed: // An allow rule lifts only the rules below, which are about cost.
		return reason.None
	case isDownload(path):
		return reason.Download
	case hasQuery && r.senseOf(u) != namesPage:
		return reason.Query
	default:
		return reason.None
	}
}

// Hoard is like Page, but for a URL in the offline hoard, which may have a query, or be a download or a special page.
func (r *Rules) Hoard(u weburl.URL) reason.Reason {
	if why := r.Page(u, u.Site()); why != reason.Query && why != reason.Download && why != reason.Special {
		return why
	}
	return reason.None
}

// Resource returns why u may not be fetched as a page's resource. It is more lenient than Page, since resources often
// have queries and long hashes, and delete.png is only a picture.
func (r *Rules) Resource(u weburl.URL) reason.Reason {
	if why := r.listed(u, r.Allow.Match(u)); why != reason.None {
		return why
	}
	query, _ := u.Query()
	switch path := weburl.Unescape(u.Path()); {
	case hasSession(u.Target()):
		return reason.Token
	case !isAsset(extension(path)) && (r.words.inPath(path) || r.words.inQuery(query)):
		return reason.ActionPath
	default:
		return reason.None
	}
}

func (r *Rules) listed(u weburl.URL, allowed bool) reason.Reason {
	switch {
	case r.Deny.Match(u):
		return reason.Denied
	case !allowed && r.Publishers.Match(u):
		return reason.Publisher
	default:
		return reason.None
	}
}
