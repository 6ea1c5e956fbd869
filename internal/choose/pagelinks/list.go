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
	Marks parser.Mark // its referrer policy; of a link, also where it stands and what the page suggests
}

// Verdict is what the rules say of a URL.
type Verdict struct {
	URL    string
	Reason reason.Reason
}

// List is a page, a style sheet or a redirect. It is not changed once made.
type List struct {
	Links     []Target // eligible, best first
	Hints     []Target // eligible pages that it expects next but has no link to
	Resources []Target // eligible, in source order
	Media     []Target
	Skips     reason.Counts
	Excluded  Exclusions `json:"Vetoed"`
	Frames    []string
	Redirect  weburl.URL
	Marks     parser.Mark // the referrer policy of all that it leads to
	Truncated bool

	size int
}

// Closed reports whether nothing may be taken but the page's own links: it asks
// machines to stay away, or what it says of a URL may be unknown.
func (o *List) Closed() bool {
	return o.Truncated || len(o.Links) == 0 && o.Skips[reason.NoFollow]+o.Skips[reason.OptOut] > 0
}

// Exclusions are the links that a page's markup forbids, so that no redirect or history may lead there.
type Exclusions []Verdict

// Against returns what the markup says against u.
func (vs Exclusions) Against(u weburl.URL) reason.Reason {
	if i := slices.IndexFunc(vs, func(v Verdict) bool { return v.URL == string(u) }); i >= 0 {
		return vs[i].Reason
	}
	return reason.None
}

// Size estimates the bytes that o holds.
func (o *List) Size() int { return 512 + o.size }

func (o *List) measure() {
	const perTarget = 40
	size := len(o.Redirect)
	for _, targets := range [...][]Target{o.Links, o.Hints, o.Resources, o.Media} {
		for _, t := range targets {
			size += perTarget + len(t.URL)
		}
	}
	for _, v := range o.Excluded {
		size += perTarget + len(v.URL)
	}
	for _, frame := range o.Frames {
		size += perTarget + len(frame)
	}
	o.size = size
}

// Extractor makes outlines. It is safe for concurrent use.
type Extractor struct {
	Parser *parser.Parser
	Rules  *Rules
}

// Extract outlines a response, and gives the verdict on each of its links, in
// page order. Anything but HTML, CSS and redirects has an empty outline.
func (m Extractor) Extract(u weburl.URL, status int, header http.Header, body []byte) (*List, []Verdict, error) {
	o := &List{Skips: reason.Counts{}}
	defer o.measure()
	src := parser.Source{
		URL: string(u), Body: body, ContentType: header.Get("Content-Type"),
		ContentEncoding: strings.Join(header.Values("Content-Encoding"), ","),
	}
	doc := &parser.Document{}
	var err error
	switch mediaType, _, _ := mime.ParseMediaType(src.ContentType); {
	case httpcache.IsRedirect(status) && header.Get("Location") != "":
		o.Redirect, _ = u.Follow(header.Get("Location"))
	case status != http.StatusOK:
	case httpcache.IsHTML(src.ContentType):
		doc, err = m.Parser.HTML(src)
	case mediaType == "text/css":
		doc, err = parser.CSS(src)
	}
	if err != nil {
		o.Truncated = true
		return o, nil, fmt.Errorf("%s: %w", u, err)
	}
	o.Frames, o.Truncated = doc.Frames, doc.Truncated
	// Where a field, a meta element and a link's own markup differ, the strictest holds.
	o.Marks = doc.Marks | parser.ReferrerMarks(strings.Join(header.Values("Referrer-Policy"), ","))
	o.Resources, o.Media = m.eligible(o, doc.Resources), m.eligible(o, doc.Media)
	verdicts := m.classifyLinks(o, u, doc.Links, forbidsFollowing(header))
	m.addHints(o, u, doc.Hints, verdicts)
	return o, verdicts, nil
}

// Read is Extract without the verdicts.
func (m Extractor) Read(u weburl.URL, resp httpcache.Response) (*List, error) {
	list, _, err := m.Extract(u, resp.Status, resp.Header, resp.Body)
	return list, err
}

func (m Extractor) eligible(o *List, resources []parser.Resource) (targets []Target) {
	for _, r := range resources {
		if why := m.Rules.Resource(weburl.URL(r.URL)); why != reason.None {
			o.Skips[why]++
		} else {
			targets = append(targets, Target{URL: weburl.URL(r.URL), Kind: r.Kind, CORS: r.CORS, Marks: r.Marks | o.Marks})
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

// classifyLinks merges the occurrences of each URL. One good occurrence makes a link,
// at that place in the order, unless another has a veto.
func (m Extractor) classifyLinks(o *List, page weburl.URL, links []parser.Link, noFollow bool) []Verdict {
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
			s = &state{place: i, byURL: m.checkURL(l.URL, page, site)}
			states[l.URL] = s
		}
		if noFollow {
			l.Marks |= parser.NoFollow
		}
		why, excluded := m.Rules.Markup(l)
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
		if why == reason.None && l.Marks&parser.Navigation == 0 { // it is in the content too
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
			o.Excluded = append(o.Excluded, Verdict{l.URL, why})
		}
		switch {
		case why != reason.None:
			o.Skips[why]++
		case s.marks&parser.Preferred != 0:
			o.Links = append(o.Links, Target{URL: weburl.URL(l.URL), Marks: s.marks})
		default:
			rest = append(rest, Target{URL: weburl.URL(l.URL), Marks: s.marks})
		}
	}
	o.Links = append(o.Links, rest...)
	return verdicts
}

// addHints marks the links that the page hints at, and lists the hints that it has no link to.
func (m Extractor) addHints(o *List, page weburl.URL, hints []parser.Link, links []Verdict) {
	for _, hint := range hints {
		same := func(t Target) bool { return string(t.URL) == hint.URL }
		if i := slices.IndexFunc(o.Links, same); i >= 0 {
			o.Links[i].Marks |= hint.Marks
		} else if !o.Closed() {
			linked := slices.ContainsFunc(links, func(v Verdict) bool { return v.URL == hint.URL })
			if !linked && !slices.ContainsFunc(o.Hints, same) && m.checkURL(hint.URL, page, page.Site()) == reason.None {
				o.Hints = append(o.Hints, Target{URL: weburl.URL(hint.URL), Marks: hint.Marks})
			}
		}
	}
}

func (m Extractor) checkURL(address string, page weburl.URL, site string) reason.Reason {
	switch u, ok := weburl.Key(address); {
	case !ok:
		return reason.NotHTTP
	case u == page:
		return reason.SamePage
	default:
		return m.Rules.Page(u, site)
	}
}
