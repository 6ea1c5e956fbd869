package replay

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
)

const maxCatalogue = 500_000

type logged struct {
	size     int64
	fields   *fields // fields is nil if the log has no headers.
	likeness int     // likeness says how close the request was to a prefetch.
}

type hostKind struct {
	host string
	page bool
}

type mean struct{ sum, count int64 }

func (m mean) value() int64 { return m.sum / max(m.count, 1) }

// survey is what a first pass over the logs learns about their objects. Runs only read it.
type survey struct {
	input        bench.Input
	referers     bool
	catalogue    map[uint64]logged
	hosts        map[hostKind]logged // hosts holds the entries that stand in for objects that nobody asked for.
	sizes        map[bool]mean       // The key is true for pages.
	tunnelled    map[string]int64    // tunnelled holds bytes by site.
	site         Mirror
	samples      map[string]*sample // The key is a host.
	onWire       map[hostKind]shrinking
	own          ownRequests
	ownKept      int64 // ownKept counts the kept lines that came from ownAddresses.
	ownAddresses []netip.Addr
	largest      httpcache.Limit // largest is the limit on the objects that Squid keeps.
	formats      map[*accesslog.Format]formatFlags
}

// shrinking compares the logged sizes of some text with those of its files, which wget saves unpacked.
type shrinking struct{ logged, saved, samples int64 }

type formatFlags struct{ headers, types, statuses, via bool }

func newSurvey(site Mirror) *survey {
	return &survey{
		catalogue: map[uint64]logged{}, hosts: map[hostKind]logged{}, sizes: map[bool]mean{}, tunnelled: map[string]int64{},
		site: site, onWire: map[hostKind]shrinking{}, own: newOwnRequests(), largest: httpcache.NewLimit(httpcache.StockLargest),
		formats: map[*accesslog.Format]formatFlags{}, samples: map[string]*sample{},
	}
}

// finish leaves out the addresses that have turned out to be catalyst's.
func (s *survey) finish() {
	s.ownAddresses = s.own.addresses()
	for _, address := range s.ownAddresses {
		c := s.own.clients[address]
		s.input.OwnRequests, s.input.Ignored, s.input.Bytes = s.input.OwnRequests+c.requests, s.input.Ignored+c.requests, s.input.Bytes-c.bytes
		s.ownKept += c.requests
		s.input.OwnAddresses = append(s.input.OwnAddresses, address.String())
	}
	s.own = ownRequests{}
}

func (s *survey) isOwn(r *accesslog.Record) bool { return slices.Contains(s.ownAddresses, r.Client) }

// id stands for a URL in tables. It is the same on every run.
func id(u weburl.URL) uint64 { return xxhash.Sum64String(string(u)) }

// complete fills in what the format lacks.
func (s *survey) complete(r *accesslog.Record, f logfiles.Format) formatFlags {
	t := s.formats[f.Format]
	r.Method = cmp.Or(r.Method, http.MethodGet)
	if !t.statuses {
		r.Status = http.StatusOK
	}
	if (!t.types || r.Status == http.StatusNotModified && r.Accept == "") && r.ContentType == "" && r.URL != "" && pagelinks.NamesPage(r.URL) {
		r.ContentType = "text/html"
	}
	return t
}

// stripped reports whether Squid left the query out of the log.
func stripped(u weburl.URL) bool { return strings.HasSuffix(string(u), "?") }

// keep notes a line, and reports whether it is a user's request that a cache could see.
func (s *survey) keep(r *accesslog.Record, f logfiles.Format) bool {
	if _, ok := s.formats[f.Format]; !ok {
		s.formats[f.Format] = formatFlags{f.Has("<h cache-control") && f.Has(">h cookie"), f.Has("mt", "<h content-type"),
			f.Has(">Hs", "Hs"), f.Has(">h via")}
	}
	t := s.complete(r, f)
	if s.input.From.IsZero() || r.Time.Before(s.input.From) {
		s.input.From = r.Time.UTC()
	}
	if r.Time.After(s.input.To) {
		s.input.To = r.Time.UTC()
	}
	switch {
	// A CONNECT with the result NONE was bumped, and so is no tunnel.
	case r.Method == http.MethodConnect && !r.Denied() && !strings.HasPrefix(r.Result, "NONE"):
		s.input.Tunnels++
		s.input.TunnelBytes += r.Size
		s.noteTunnel(r)
		return false
	case r.URL == "" || r.Denied() || r.Own() || r.PeerQuery():
		s.input.Ignored++
		return false
	}
	if !t.via {
		s.own.observe(r)
		if refusedAsUncached(r) {
			s.input.OwnRequests++
			s.input.Ignored++
			return false
		}
	}
	if stripped(r.URL) {
		s.input.StrippedQueries++
	}
	if r.SquidHit() {
		s.largest.Record(r.Size, true)
	}
	s.input.Bytes += r.Size
	s.input.UpperBound = s.input.UpperBound || !t.headers
	s.referers = s.referers || r.Referer != ""
	if r.Method == http.MethodGet && r.Status == http.StatusOK {
		s.note(r, t.headers)
	}
	return true
}

func (s *survey) noteTunnel(r *accesslog.Record) {
	const maxSites = 100_000
	if u, ok := weburl.Key("https://" + r.Target + "/"); ok && (len(s.tunnelled) < maxSites || s.tunnelled[u.Site()] > 0) {
		s.tunnelled[strings.Clone(u.Site())] += r.Size
	}
}

func (s *survey) mostTunnelled() []bench.SiteBytes {
	const shown = 5
	sites := []bench.SiteBytes{}
	for site, bytes := range s.tunnelled {
		sites = append(sites, bench.SiteBytes{Site: site, Bytes: bytes})
	}
	slices.SortFunc(sites, func(a, b bench.SiteBytes) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Site, b.Site))
	})
	return sites[:min(len(sites), shown)]
}

func (s *survey) note(r *accesslog.Record, headers bool) {
	m := s.sizes[r.Page()]
	s.sizes[r.Page()] = mean{m.sum + r.Size, m.count + 1}
	key, entry := id(r.URL), logged{size: r.Size, likeness: likeness(r)}
	if old, known := s.catalogue[key]; known && entry.likeness <= old.likeness || !known && len(s.catalogue) >= maxCatalogue {
		return
	}
	s.noteShrinking(r)
	if r.Page() {
		s.noteSample(r.URL)
	}
	if headers {
		entry.fields = fieldsOf(r)
		if kind := (hostKind{strings.Clone(r.URL.Host()), r.Page()}); len(s.hosts) < maxCatalogue && entry.likeness >= s.hosts[kind].likeness {
			s.hosts[kind] = entry
		}
	}
	s.catalogue[key] = entry
}

func (s *survey) noteShrinking(r *accesslog.Record) {
	const enough = 100
	kind := hostKind{r.URL.Host(), r.Page()}
	sum, known := s.onWire[kind]
	text := r.Page() || strings.Contains(r.ContentType, "css") || strings.Contains(r.ContentType, "javascript")
	if !text || r.Size == 0 || sum.samples >= enough || !known && len(s.onWire) >= maxCatalogue {
		return
	}
	if _, size, saved := s.site.Find(r.URL); saved {
		kind.host = strings.Clone(kind.host)
		s.onWire[kind] = shrinking{sum.logged + r.Size, sum.saved + size, sum.samples + 1}
	}
}

// sizeOnWire estimates what a saved file of text takes on its way, from others of its host.
func (s *survey) sizeOnWire(u weburl.URL, page bool, saved int64) int64 {
	if sum := s.onWire[hostKind{u.Host(), page}]; sum.logged < sum.saved {
		return int64(float64(saved) * float64(sum.logged) / float64(sum.saved))
	}
	return saved
}

// likeness ranks requests by how well their response shows what a prefetch would get. Only a request with
// harmless cookies shows whether the cookies that its response sets are harmless too.
func likeness(r *accesslog.Record) int {
	switch {
	case r.Authorization || r.Cookies() == cookies.Other:
		return 0
	case r.Cookies() == cookies.None && r.SetCookie:
		return 1
	default:
		return 2
	}
}
