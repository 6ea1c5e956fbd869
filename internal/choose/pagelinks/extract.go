package pagelinks

import (
	"cmp"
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

// Extractor builds the link lists of responses. It is safe for concurrent use.
type Extractor struct {
	Parser *parser.Parser
	Rules  *Rules
}

// Extract returns the link list of a response, and the verdict on each of its links in page order. Anything but HTML,
// CSS and redirects has an empty list.
func (e Extractor) Extract(u weburl.URL, status int, header http.Header, body []byte) (*List, []Verdict, error) {
	return e.extract(u, httpcache.Response{Status: status, Header: header, Body: body}, false)
}

// Read is Extract without the verdicts.
func (e Extractor) Read(u weburl.URL, resp httpcache.Response) (*List, error) {
	list, _, err := e.extract(u, resp, false)
	return list, err
}

// ReadResources is like Read, but leaves out a page's links.
func (e Extractor) ReadResources(u weburl.URL, resp httpcache.Response) (*List, error) {
	list, _, err := e.extract(u, resp, true)
	return list, err
}

func (e Extractor) extract(u weburl.URL, resp httpcache.Response, resourcesOnly bool) (*List, []Verdict, error) {
	status, header, body := resp.Status, resp.Header, resp.Body
	list := &List{Skips: reason.Counts{}, NeedsLogin: RefusesAnonymous(status)}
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
	case httpcache.IsHTML(src.ContentType) && resourcesOnly:
		doc, err = e.Parser.Resources(src)
		list.ResourcesOnly = err == nil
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
	markNext(doc)
	list.Resources, list.Media = e.eligible(list, doc.Resources), e.eligible(list, doc.Media)
	list.Variants = e.variants(list.Resources, doc.Variants)
	verdicts := e.classifyLinks(list, u, doc.Links, forbidsFollowing(header))
	e.addHints(list, u, doc.Hints, verdicts)
	return list, verdicts, nil
}

func (e Extractor) eligible(list *List, resources []parser.Resource) (targets []Target) {
	for _, r := range resources {
		if why := e.Rules.Resource(weburl.URL(r.URL)); why != reason.None {
			list.Skips[why]++
		} else {
			targets = append(targets, Target{URL: weburl.URL(r.URL), Kind: r.Kind, CORS: r.CORS, Marks: r.Marks | list.Marks})
		}
	}
	return slices.Clone(targets) // Lists are cached, so they have no room to spare.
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

// link is what all the occurrences of one URL in a page add up to.
type link struct {
	byURL, byMarkup reason.Reason
	excluded, good  bool
	marks           parser.Mark
	roles           roles
	place           int
}

// merge adds an occurrence. The first eligible one sets the link's place, unless another excludes it.
func (s *link) merge(l parser.Link, place int, why reason.Reason, excluded bool) {
	switch {
	case s.excluded:
	case excluded || why != reason.None && !s.good:
		s.byMarkup, s.excluded = why, excluded
	case why == reason.None && !s.good:
		s.byMarkup, s.good, s.place = why, true, place
	}
	s.marks |= l.Marks & (parser.Preferred | parser.Main | parser.Next | parser.Hinted | parser.NoReferrer | parser.SameOriginReferrer)
	if why == reason.None || l.Marks&parser.Navigation != 0 { // A menu that opens on a click is hidden until then.
		s.roles |= 1 << roleOf(l.Marks)
	}
}

// classifyLinks fills in the links of list, and returns the verdict on each URL.
func (e Extractor) classifyLinks(list *List, page weburl.URL, occurrences []parser.Link, noFollow bool) []Verdict {
	links, site := map[string]*link{}, page.Site()
	for i, l := range occurrences {
		if links[l.URL] == nil {
			links[l.URL] = &link{place: i, byURL: e.checkURL(l.URL, page, site)}
		}
		if noFollow {
			l.Marks |= parser.NoFollow
		}
		why, excluded := e.Rules.Markup(l)
		// Many sites mark one of their links to the home page nofollow, to steer search engines.
		links[l.URL].merge(l, i, why, excluded && (why != reason.NoFollow || l.URL != page.Origin()+"/"))
	}
	verdicts := make([]Verdict, 0, len(links))
	var rest []Target
	for i, l := range occurrences {
		s, u := links[l.URL], weburl.URL(l.URL)
		if s.place != i {
			continue
		}
		var shape Shape
		if s.byURL == reason.Query && s.marks&parser.Next != 0 && e.Rules.turnsPage(u, page) {
			s.byURL = reason.None
		} else if s.byURL == reason.Query {
			shape = e.Rules.Shape(u)
		}
		why := cmp.Or(s.byURL, s.byMarkup)
		verdicts = append(verdicts, Verdict{l.URL, why})
		if s.byMarkup != reason.None && (s.byURL == reason.None || shape != 0) {
			list.Excluded = append(list.Excluded, Verdict{l.URL, s.byMarkup})
			if s.byMarkup == reason.Hidden && s.roles != 0 { // A hidden link has a role only if it is navigation.
				list.ClosedMenus = append(list.ClosedMenus, u)
			}
		}
		switch {
		case why != reason.None:
			list.Skips[why]++
			if shape != 0 && s.byMarkup == reason.None {
				list.Queries = append(list.Queries, Query{s.target(u, page), shape})
			}
		case s.marks&parser.Preferred != 0:
			list.Links = append(list.Links, s.target(u, page))
		default:
			rest = append(rest, s.target(u, page))
		}
	}
	list.Links = slices.Concat(list.Links, rest)
	return verdicts
}

func (s *link) target(u, page weburl.URL) Target {
	return Target{URL: u, Marks: s.marks, Role: s.roles.best(u, page)}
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

// markNext marks the links to the page that a link element names as the next.
func markNext(doc *parser.Document) {
	i := slices.IndexFunc(doc.Hints, func(hint parser.Link) bool { return hint.Marks&parser.Next != 0 })
	for j := range doc.Links {
		if i >= 0 && doc.Links[j].URL == doc.Hints[i].URL {
			doc.Links[j].Marks |= parser.Next
		}
	}
}
