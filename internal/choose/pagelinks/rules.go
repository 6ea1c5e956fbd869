package pagelinks

import (
	"path"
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
}

// Rules decides which URLs and links are safe and worthwhile to prefetch. It is safe for concurrent use.
type Rules struct {
	RulesConfig
	words lexicon
}

// NewRules returns the built-in rules with the admin's added.
func NewRules(cfg RulesConfig) *Rules { return &Rules{RulesConfig: cfg, words: newLexicon()} }

// Markup returns why one occurrence of a link may not be fetched, going by its attributes and text. If excludes is
// true, the reason also applies wherever else the page links to that URL.
func (r *Rules) Markup(l parser.Link) (why reason.Reason, excludes bool) {
	switch {
	case l.Marks&parser.Action != 0:
		return reason.ActionMarkup, true
	case r.words.inText(l.Text):
		return reason.ActionText, true
	case l.Marks&parser.NoFollow != 0:
		return reason.NoFollow, true
	case l.Marks&parser.OptOut != 0:
		return reason.OptOut, true
	case l.Marks&parser.Download != 0:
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
	path := weburl.Unescape(u.Path())
	switch {
	case !allowed && !r.AnySite && u.Site() != site:
		return reason.OffSite
	case r.words.inPath(path) || r.words.inQuery(query):
		return reason.ActionPath
	case hasSession(u.Target()) || tokenInPath(path) || allowed && tokenInQuery(query):
		return reason.Token
	case allowed: // An allow rule lifts only the rules below, which are about cost.
		return reason.None
	case isDownload(path):
		return reason.Download
	case hasQuery:
		return reason.Query
	default:
		return reason.None
	}
}

// Hoard is like Page, but for a URL in the offline hoard, which may have a query or be a download.
func (r *Rules) Hoard(u weburl.URL) reason.Reason {
	if why := r.Page(u, u.Site()); why != reason.Query && why != reason.Download {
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

func extension(p string) string {
	p, _, _ = strings.Cut(p, ";")
	return strings.ToLower(strings.TrimPrefix(path.Ext(p), "."))
}

func isAsset(ext string) bool {
	switch ext {
	case "css", "js", "mjs", "png", "jpg", "jpeg", "gif", "webp", "avif", "svg", "ico", "bmp", "woff", "woff2", "ttf", "otf", "eot":
		return true
	default:
		return false
	}
}

// NamesPage guesses from its path whether u is a page, for when its type is not known.
func NamesPage(u weburl.URL) bool {
	switch ext := extension(u.Path()); {
	case ext == "html" || ext == "htm":
		return true
	case isAsset(ext) || ext == "txt" || ext == "xbm" || ext == "map":
		return false
	default:
		return !isDownload(u.Path())
	}
}

func isDownload(p string) bool {
	switch ext := extension(p); ext {
	case "pdf", "ps", "eps", "djvu", "epub", "mobi", "rtf", "doc", "docx", "xls", "xlsx", "ppt", "pptx", "odt", "ods", "odp",
		"csv", "tsv", "json", "xml", "rss", "atom", "ics", "vcf", "bib", "ris", "sql", "parquet", "h5", "mat", "ipynb",
		"zip", "gz", "tgz", "bz2", "xz", "zst", "7z", "rar", "tar", "iso", "img", "bin", "ova", "torrent",
		"exe", "msi", "dmg", "pkg", "deb", "rpm", "apk", "jar", "whl", "appimage", "wasm",
		"mp3", "m4a", "aac", "wav", "flac", "ogg", "oga", "opus", "wma", "mid", "m3u", "m3u8", "mpd",
		"mp4", "m4v", "mov", "avi", "mkv", "webm", "wmv", "flv", "mpg", "mpeg", "ogv", "3gp", "swf", "tif", "tiff", "psd", "heic":
		return true
	default:
		p = strings.ToLower(p) + "/"
		return isAsset(ext) || strings.Contains(p, "/pdf/") || strings.Contains(p, "/epdf/") ||
			strings.Contains(p, "/download/") || strings.HasSuffix(strings.TrimRight(p, "/"), "/feed")
	}
}
