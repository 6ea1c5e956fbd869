package replay

import (
	"cmp"
	"net/http"
	"net/netip"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/accesslog"
	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/logset"
	"github.com/catalyst/catalyst/internal/reason"
	"github.com/catalyst/catalyst/internal/rules"
	"github.com/catalyst/catalyst/internal/weburl"
)

const maxCatalogue = 500_000

// terms is what the cache rules make of a response, whenever it is fetched.
type terms struct {
	meta         httpcache.Meta
	why          reason.Reason // that it cannot be stored
	cacheControl string        // if the terms are assumed
}

type logged struct {
	size    int64
	terms   *terms // nil if the log has no headers
	cookies bool   // were sent for it, so that a prefetch might get another response
}

type hostKind struct {
	host string
	page bool
}

type mean struct{ sum, count int64 }

func (m mean) value() int64 { return m.sum / max(m.count, 1) }

// survey is what one look through the logs tells of their objects. Runs only read it.
type survey struct {
	once      httpcache.ServeOnce
	input     bench.Input
	referers  bool
	catalogue map[uint64]logged
	hosts     map[hostKind]*terms // stand in for objects that nobody asked for
	sizes     map[bool]mean       // of pages, and of the rest
	traits    map[*accesslog.Format]formatTraits
}

type formatTraits struct{ headers, types, statuses bool }

// id stands for a URL in tables. It is the same on every run.
func id(u weburl.URL) uint64 { return xxhash.Sum64String(string(u)) }

// complete fills in what the format lacks.
func (s *survey) complete(r *accesslog.Record, f logset.Format) formatTraits {
	t := s.traits[f.Format]
	r.Method = cmp.Or(r.Method, http.MethodGet)
	if !t.statuses {
		r.Status = http.StatusOK
	}
	if (!t.types || r.Status == http.StatusNotModified && r.Accept == "") && r.ContentType == "" && r.URL != "" && rules.NamesPage(r.URL) {
		r.ContentType = "text/html"
	}
	return t
}

// stripped reports whether Squid left the query out of the log.
func stripped(u weburl.URL) bool { return strings.HasSuffix(string(u), "?") }

// keep notes a line, and reports whether it is a user's request that a cache could see.
func (s *survey) keep(r *accesslog.Record, f logset.Format) bool {
	if _, ok := s.traits[f.Format]; !ok {
		s.traits[f.Format] = formatTraits{f.Has("<h cache-control") && f.Has(">h cookie"), f.Has("mt", "<h content-type"), f.Has(">Hs", "Hs")}
	}
	t := s.complete(r, f)
	switch {
	case r.Method == http.MethodConnect && !r.Denied() && !strings.HasPrefix(r.Result, "NONE"): // NONE is a bumped one
		s.input.Tunnels++
		s.input.TunnelBytes += r.Size
		return false
	case r.URL == "" || r.Denied() || r.Own() || strings.HasPrefix(r.Result, "UDP_"):
		s.input.Ignored++
		return false
	case stripped(r.URL):
		s.input.StrippedQueries++
	}
	s.input.Bytes += r.Size
	s.input.UpperBound = s.input.UpperBound || !t.headers
	s.referers = s.referers || r.Referer != ""
	if r.Method == http.MethodGet && r.Status == http.StatusOK {
		s.note(r, t.headers)
	}
	return true
}

func (s *survey) note(r *accesslog.Record, headers bool) {
	m := s.sizes[r.Page()]
	s.sizes[r.Page()] = mean{m.sum + r.Size, m.count + 1}
	key, cookies := id(r.URL), r.Cookie || r.Authorization
	if old, known := s.catalogue[key]; known && (cookies || !old.cookies) || !known && len(s.catalogue) >= maxCatalogue {
		return
	}
	entry := logged{size: r.Size, cookies: cookies}
	if headers {
		entry.terms = assess(r, s.once)
		if len(s.hosts) < maxCatalogue {
			s.hosts[hostKind{strings.Clone(r.URL.Host()), r.Page()}] = entry.terms
		}
	}
	s.catalogue[key] = entry
}

// assess applies the real rules to the headers of a line.
func assess(r *accesslog.Record, once httpcache.ServeOnce) *terms {
	header := r.Header()
	if r.SquidHit() || r.CatalystHit() { // its age is the cache's, not the origin's
		delete(header, "Age")
	}
	received := r.Time
	if date, err := http.ParseTime(r.Date); err == nil {
		received = date
	}
	t := &terms{}
	t.meta, t.why = httpcache.Assess(httpcache.Exchange{
		Page: r.Page(), Client: netip.IPv6Loopback(), Sent: received, Received: received,
		Response: httpcache.Response{Status: r.Status, Header: header},
	}, once)
	if r.Authorization {
		t.why = reason.Credentials
	}
	return t
}
