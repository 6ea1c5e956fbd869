package pagelinks

import (
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"

	"github.com/catalyst/catalyst/parser"
)

// Page is the kind of a link's target. The other kinds are the parser's.
const Page parser.Kind = 0

// Target is something that may be fetched.
type Target struct {
	URL   weburl.URL
	Kind  parser.Kind
	CORS  bool
	Marks parser.Mark // Marks holds the referrer policy and, for a link, its region and the page's hints.
}

// Verdict is a URL with the reason, if any, not to fetch it.
type Verdict struct {
	URL    string
	Reason reason.Reason
}

// List is the link list of a page, a style sheet or a redirect. It is not changed once made.
type List struct {
	Links     []Target // These are the eligible links, best first.
	Hints     []Target // The page expects these eligible pages next, but has no link to them.
	Resources []Target // These are the eligible resources, in source order.
	Media     []Target
	Skips     reason.Counts
	Excluded  Exclusions `json:"Vetoed"`
	Frames    []string
	Redirect  weburl.URL
	Marks     parser.Mark // This referrer policy applies to every target.
	Truncated bool

	size int
}

// Closed reports whether only the page's own links may be fetched. That is so if the page asks robots to stay away, or
// if it was truncated and some of its exclusions may be unknown.
func (list *List) Closed() bool {
	return list.Truncated || len(list.Links) == 0 && list.Skips[reason.NoFollow]+list.Skips[reason.OptOut] > 0
}

// Exclusions are the links that a page's markup forbids, so that no redirect or history may lead there.
type Exclusions []Verdict

// Against returns the reason why the markup excludes u, or reason.None.
func (vs Exclusions) Against(u weburl.URL) reason.Reason {
	if i := slices.IndexFunc(vs, func(v Verdict) bool { return v.URL == string(u) }); i >= 0 {
		return vs[i].Reason
	}
	return reason.None
}

// Size estimates the bytes that the list holds.
func (list *List) Size() int { return 512 + list.size }

func (list *List) measure() {
	const perTarget = 40
	size := len(list.Redirect)
	for _, targets := range [...][]Target{list.Links, list.Hints, list.Resources, list.Media} {
		for _, t := range targets {
			size += perTarget + len(t.URL)
		}
	}
	for _, v := range list.Excluded {
		size += perTarget + len(v.URL)
	}
	for _, frame := range list.Frames {
		size += perTarget + len(frame)
	}
	list.size = size
}

// Extractor builds the link lists of responses. It is safe for concurrent use.
type Extractor struct {
	Parser *parser.Parser
	Rules  *Rules
}

// Extract returns the link list of a response, and the verdict on each of its links in page order. Anything but HTML,
// CSS and redirects has an empty list.
func (e Extractor) Extract(u weburl.URL, status int, header http.Header, body []byte) (*List, []Verdict, error) {
	list := &List{Skips: reason.Counts{}}
	defer list.measure()
	src := parser.Source{
		URL: string(u), Body: body, ContentType: header.Get("Content-Type"),
		ContentEncoding: strings.Join(header.Values("Content-Encoding"), ","),
	}
	doc := &parser.Document{}
	var err error
	switch mediaType, _, _ := mime.ParseMediaType(src.ContentType); {
	case httpcache.IsRedirect(status) && header.Get("Location") != "":
		list.Redirect, _ = u.Follow(header.Get("Location"))
	case status != http.StatusOK:
	case httpcache.IsHTML(src.ContentType):
		doc, err = e.Parser.HTML(src)
	case mediaType == "text/css":
		doc, err = parser.CSS(src)
	}
	if err != nil {
		list.Truncated = true
		return list, nil, fmt.Errorf("%s: %w", u, err)
	}
	list.Frames, list.Truncated = doc.Frames, doc.Truncated
	// If the header, a meta element and a link's own markup give different policies, the strictest applies.
	list.Marks = doc.Marks | parser.ReferrerMarks(strings.Join(header.Values("Referrer-Policy"), ","))
	list.Resources, list.Media = e.eligible(list, doc.Resources), e.eligible(list, doc.Media)
	verdicts := e.classifyLinks(list, u, doc.Links, forbidsFollowing(header))
	e.addHints(list, u, doc.Hints, verdicts)
	return list, verdicts, nil
}

// Read is Extract without the verdicts.
func (e Extractor) Read(u weburl.URL, resp httpcache.Response) (*List, error) {
	list, _, err := e.Extract(u, resp.Status, resp.Header, resp.Body)
	return list, err
}

func (e Extractor) eligible(list *List, resources []parser.Resource) (targets []Target) {
	for _, r := range resources {
		if why := e.Rules.Resource(weburl.URL(r.URL)); why != reason.None {
			list.Skips[why]++
		} else {
			targets = append(targets, Target{URL: weburl.URL(r.URL), Kind: r.Kind, CORS: r.CORS, Marks: r.Marks | list.Marks})
		}
	}
	return targets
}

// forbidsFollowing reads X-Robots-Tag, whichever robot it names.
func forbidsFollowing(header http.Header) bool {
	for item := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("X-Robots-Tag"), ",")), ",") {
		if strings.Contains(item, "nofollow") || strings.TrimSpace(item) == "none" {
			return true
		}
	}
	return false
}

// classifyLinks merges the occurrences of each URL. The first eligible occurrence makes the URL a link and sets its
// position, unless another occurrence excludes it.
func (e Extractor) classifyLinks(list *List, page weburl.URL, links []parser.Link, noFollow bool) []Verdict {
	type state struct {
		byURL, byMarkup reason.Reason
		excluded, good  bool
		marks           parser.Mark
		place           int
	}
	states, site := map[string]*state{}, page.Site()
	for i, l := range links {
		s := states[l.URL]
		if s == nil {
			s = &state{place: i, byURL: e.checkURL(l.URL, page, site)}
			states[l.URL] = s
		}
		if noFollow {
			l.Marks |= parser.NoFollow
		}
		why, excluded := e.Rules.Markup(l)
		// Many sites mark one of their links to the home page nofollow, to steer search engines.
		excluded = excluded && (why != reason.NoFollow || l.URL != page.Origin()+"/")
		switch {
		case s.excluded:
		case excluded || why != reason.None && !s.good:
			s.byMarkup, s.excluded = why, excluded
		case why == reason.None && !s.good:
			s.byMarkup, s.good, s.place = why, true, i
		}
		s.marks |= l.Marks & (parser.Preferred | parser.Main | parser.Next | parser.Hinted | parser.NoReferrer | parser.SameOriginReferrer)
		if s.place == i {
			s.marks |= l.Marks & parser.Navigation
		}
		if why == reason.None && l.Marks&parser.Navigation == 0 { // The link also appears in the content.
			s.marks &^= parser.Navigation
		}
	}
	verdicts := make([]Verdict, 0, len(states))
	var rest []Target
	for i, l := range links {
		s := states[l.URL]
		if s.place != i {
			continue
		}
		why := s.byURL
		if why == reason.None {
			why = s.byMarkup
		}
		verdicts = append(verdicts, Verdict{l.URL, why})
		if why != reason.None && s.byURL == reason.None {
			list.Excluded = append(list.Excluded, Verdict{l.URL, why})
		}
		switch {
		case why != reason.None:
			list.Skips[why]++
		case s.marks&parser.Preferred != 0:
			list.Links = append(list.Links, Target{URL: weburl.URL(l.URL), Marks: s.marks})
		default:
			rest = append(rest, Target{URL: weburl.URL(l.URL), Marks: s.marks})
		}
	}
	list.Links = append(list.Links, rest...)
	return verdicts
}

// addHints marks the links that the page hints at, and lists the hints that it has no link to.
func (e Extractor) addHints(list *List, page weburl.URL, hints []parser.Link, links []Verdict) {
	for _, hint := range hints {
		same := func(t Target) bool { return string(t.URL) == hint.URL }
		if i := slices.IndexFunc(list.Links, same); i >= 0 {
			list.Links[i].Marks |= hint.Marks
		} else if !list.Closed() {
			linked := slices.ContainsFunc(links, func(v Verdict) bool { return v.URL == hint.URL })
			if !linked && !slices.ContainsFunc(list.Hints, same) && e.checkURL(hint.URL, page, page.Site()) == reason.None {
				list.Hints = append(list.Hints, Target{URL: weburl.URL(hint.URL), Marks: hint.Marks})
			}
		}
	}
}

func (e Extractor) checkURL(address string, page weburl.URL, site string) reason.Reason {
	switch u, ok := weburl.Key(address); {
	case !ok:
		return reason.NotHTTP
	case u == page:
		return reason.SamePage
	default:
		return e.Rules.Page(u, site)
	}
}
