package pagelinks

import (
	"net/http"
	"slices"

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
	Role  Role        // Only a link has a role.
	Marks parser.Mark // Marks holds the referrer policy and, for a link, its region and the page's hints.
}

// Query is a link that only its query bars. It becomes eligible once clicks show that its shape names pages.
type Query struct {
	Target
	Shape Shape
}

// Verdict is a URL with the reason, if any, not to fetch it.
type Verdict struct {
	URL    string
	Reason reason.Reason
}

// List is the link list of a page, a style sheet or a redirect. It is not changed once made.
type List struct {
	Links     []Target // Links are the eligible links: those that the admin prefers, then the rest, in page order.
	Queries   []Query
	Hints     []Target // The page expects these eligible pages next, but has no link to them.
	Resources []Target // Resources are the eligible resources, in source order.
	Variants  []Variants
	Media     []Target
	Skips     reason.Counts
	Excluded  Exclusions `json:"Vetoed"`
	// ClosedMenus has the links that are excluded only because their menu is hidden until it is opened.
	ClosedMenus []weburl.URL
	Frames      []string
	Redirect    weburl.URL
	Marks       parser.Mark // Marks is the referrer policy that applies to every target.
	Truncated   bool
	// NeedsLogin says that the response was a redirect, a 401 or a 403. If a user got the page, it needs a login.
	NeedsLogin bool
	// ResourcesOnly says that the page may have links, but that they were not read.
	ResourcesOnly bool `json:"-"`

	size int
}

// WithoutLinks returns the list that Extractor.ReadResources would have made of the same page.
func (list *List) WithoutLinks() *List {
	part := &List{
		Resources: list.Resources, Variants: list.Variants, Media: list.Media, Frames: list.Frames, Marks: list.Marks,
		Truncated: list.Truncated, ResourcesOnly: true,
	}
	part.measure()
	return part
}

// WithQueries returns a new slice of the eligible links, followed by those that only their query bars.
func (list *List) WithQueries() []Target {
	links := slices.Clone(list.Links)
	for _, q := range list.Queries {
		links = append(links, q.Target)
	}
	return links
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
	size := len(list.Redirect) + perTarget/2*len(list.ClosedMenus)
	for _, targets := range [...][]Target{list.Links, list.Hints, list.Resources, list.Media} {
		for _, t := range targets {
			size += perTarget + len(t.URL)
		}
	}
	for _, v := range list.Variants {
		for _, u := range v.URLs {
			size += perTarget/2 + len(u)
		}
	}
	for _, q := range list.Queries {
		size += perTarget + len(q.URL)
	}
	for _, v := range list.Excluded {
		size += perTarget + len(v.URL)
	}
	for _, frame := range list.Frames {
		size += perTarget + len(frame)
	}
	list.size = size
}

// RefusesAnonymous reports whether a status is one that sites give a client who is not signed in.
func RefusesAnonymous(status int) bool {
	return httpcache.IsRedirect(status) || status == http.StatusUnauthorized || status == http.StatusForbidden
}
