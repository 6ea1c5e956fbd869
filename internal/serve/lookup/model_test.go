package lookup_test

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/gain"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/internal/testenv"
)

// model runs the real engine, rules of storing and lookup on a virtual clock, between
// a model origin and a Squid that caches nothing.
type model struct {
	now    time.Time
	timers []timer
	origin http.HandlerFunc
	// deliver decides when a line of the feed arrives, if at all.
	deliver func(observe func())

	settings *config.Settings
	cache    *lookup.Cache
	engine   *engine.Engine
	meter    *gain.Meter
	index    objectIndex
	objects  map[weburl.URL]*httpcache.Object
	queue    *workqueue.Queue[*engine.Job]

	lastPage               map[int]weburl.URL // of each client
	visits                 int
	intranet               bool
	latency                time.Duration
	prefetches             []weburl.URL
	userBytes, originBytes int
}

type timer struct {
	at time.Time
	f  func()
}

type objectIndex struct{ *index.Index[weburl.URL] }

func (x objectIndex) Peek(u weburl.URL) (index.Entry, bool) { return x.Get(u) }
func (x objectIndex) Remove(u weburl.URL)                   { x.Index.Remove(u) }

func settings(t require.TestingT, pairs ...string) *config.Settings {
	flags := map[string][]string{}
	for pair := range slices.Chunk(pairs, 2) {
		flags[pair[0]] = pair[1:]
	}
	s, err := config.Load(config.Sources{Flags: flags})
	require.NoError(t, err)
	return s
}

func newModel(s *config.Settings, origin http.HandlerFunc) *model {
	m := &model{
		now: time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC), origin: origin, deliver: func(observe func()) { observe() }, settings: s, latency: 150 * time.Millisecond, lastPage: map[int]weburl.URL{},
		meter: gain.New(s.Meter()), index: objectIndex{index.New(s.StoreSize, func(weburl.URL) {})}, objects: map[weburl.URL]*httpcache.Object{},
		queue: workqueue.New[*engine.Job](workqueue.Limits{Size: workqueue.FetchQueue, HostConns: s.HostConns, HostRate: s.HostRate}),
	}
	m.cache = lookup.New(m.index, s.Harmless, s.ServeOnce)
	m.engine = engine.New(engine.Config{Links: s.Links, Images: s.Images, DryRun: s.DryRun, Rules: s.Extractor.Rules, Cache: m.cache, Meter: m.meter}, m)
	return m
}

func (m *model) Now() time.Time                    { return m.now }
func (m *model) Forget(u weburl.URL)               { m.index.Remove(u) }
func (m *model) Hoard(weburl.URL, bool)            {}
func (m *model) Obstacle(weburl.URL) reason.Reason { return reason.None }
func (m *model) FromSquid(j *engine.Job) {
	m.After(0, func() { j.Done(request.NoResponse(reason.Absent)) })
}

func (m *model) After(d time.Duration, f func()) {
	m.timers = append(m.timers, timer{m.now.Add(d), f})
	slices.SortStableFunc(m.timers, func(a, b timer) int { return a.at.Compare(b.at) })
}

func (m *model) Held(u weburl.URL) (httpcache.Meta, bool) {
	e, ok := m.index.Get(u)
	return e.Meta, ok
}

func (m *model) Policy(_ weburl.URL, done func(*fetcher.Response, error)) {
	m.After(m.latency, func() { done(&fetcher.Response{Status: http.StatusNotFound, Intranet: m.intranet}, nil) })
}

func (m *model) judge() request.Classifier {
	return m.settings.Classifier(daemon.Outliner(m.settings.Extractor))
}

func (m *model) FromStore(j *engine.Job) {
	m.After(0, func() {
		o := m.objects[j.URL]
		out := request.Outcome{Expires: o.Expires, ETag: httpcache.StrongETag(o.Header)}
		m.judge().ReadLinks(&j.Spec, o.Response, &out)
		j.Done(out)
	})
}

func (m *model) FromOrigin(j *engine.Job) {
	m.queue.Push(&workqueue.Item[*engine.Job]{Value: j, Priority: j.Priority, Host: j.URL.Host(), Key: string(j.QueueKey())}, m.now)
}

func (m *model) fetch(item *workqueue.Item[*engine.Job]) {
	j, sent := item.Value, m.now
	if !j.Begin() {
		m.queue.Finish(item, false, m.now)
		return
	}
	m.prefetches = append(m.prefetches, j.URL)
	resp := m.ask(http.MethodGet, j.URL, j.Header())
	m.After(m.latency, func() {
		fetched := &fetcher.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body, Sent: sent, Received: m.now, Intranet: m.intranet}
		o, out := m.judge().Classify(&j.Spec, j.Header(), fetched, nil)
		if o != nil {
			m.objects[o.URL] = o
			m.index.Put(o.URL, index.Entry{Meta: o.Meta, Size: 1}, m.now)
		}
		j.Done(out)
		m.queue.Finish(item, true, m.now)
	})
}

func (m *model) ask(method string, u weburl.URL, header http.Header) httpcache.Response {
	target, _ := url.Parse(string(u))
	w := httptest.NewRecorder()
	m.origin(w, &http.Request{Method: method, URL: target, Host: target.Host, Header: header})
	m.originBytes += w.Body.Len()
	return httpcache.Response{Status: w.Code, Header: w.Header(), Body: w.Body.Bytes()}
}

// wait lets time pass.
func (m *model) wait(d time.Duration) {
	for end := m.now.Add(d); ; {
		item, next := m.queue.Pop(m.now)
		if next.IsZero() || next.After(end) {
			next = end
		}
		switch {
		case item != nil:
			m.fetch(item)
		case len(m.timers) > 0 && !m.timers[0].at.After(next):
			due := m.timers[0]
			m.now, m.timers = due.at, m.timers[1:]
			due.f()
		case m.now.Equal(end):
			m.engine.Tick()
			return
		default:
			m.now = next
		}
	}
}

type reply struct {
	httpcache.Response
	hit bool
}

func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }

// open is a click in Chromium, with those cookies.
func (m *model) open(client int, u weburl.URL, cookies string) reply {
	header := testenv.Browser(u.Origin(), true)
	header.Set("Referer", string(m.lastPage[client]))
	m.lastPage[client] = u
	if cookies != "" {
		header.Set("Cookie", cookies)
	}
	return m.send(httpcache.Request{Method: http.MethodGet, URL: u, Header: header, Client: address(client)})
}

// send takes a request through the ICAP service, or through ICP and the sibling port, and then logs it.
func (m *model) send(r httpcache.Request) reply {
	resp, hit := m.answer(r)
	if !hit {
		resp = m.ask(r.Method, r.URL, r.Header)
	}
	m.userBytes += len(resp.Body)
	m.now = m.now.Add(5 * time.Millisecond)
	kind, _ := m.settings.Harmless.Sent(r.Header)
	asked, got := r.Header.Get, resp.Header.Get
	line := &accesslog.Record{
		Time: m.now, Elapsed: 5 * time.Millisecond, Client: r.Client, Status: resp.Status, Size: int64(len(resp.Body)), Method: r.Method, URL: r.URL,
		Result: "TCP_MISS", Hierarchy: "HIER_DIRECT", ByICAP: hit,
		Referer: asked("Referer"), UserAgent: asked("User-Agent"), Accept: asked("Accept"), AcceptLanguage: asked("Accept-Language"),
		AcceptEncoding: asked("Accept-Encoding"), Destination: asked("Sec-Fetch-Dest"),
		Cookie: kind != cookies.None, HarmlessCookies: kind == cookies.Harmless, Authorization: asked("Authorization") != "",
		ContentType: got("Content-Type"), CacheControl: got("Cache-Control"), Pragma: got("Pragma"), Expires: got("Expires"), Date: got("Date"), Age: got("Age"),
		LastModified: got("Last-Modified"), ETag: got("ETag"), Vary: got("Vary"), SetCookie: got("Set-Cookie") != "",
	}
	m.deliver(func() { m.engine.Observe(line, m.cache.Observe(line, engine.Late(line, m.now), m.now)) })
	m.wait(0)
	return reply{resp, hit}
}

func (m *model) answer(r httpcache.Request) (httpcache.Response, bool) {
	shared, _ := m.Held(r.URL)
	offered := (shared.Fresh(m.now) || m.cache.Copies.Has([]byte(r.URL))) && !m.cache.LeftToSquid([]byte(r.URL), m.now)
	if r.Method != http.MethodGet || !r.URL.Secure() && !offered {
		return httpcache.Response{}, false
	}
	if hit, why := m.cache.Find(r, m.now); why == reason.None {
		if resp, why := m.objects[hit.Key].Reply(r, m.now); why == reason.None {
			if _, ok := m.cache.Claim(hit, r); ok {
				m.engine.Used(r.URL)
				return resp, true
			}
		}
	}
	m.cache.CookieRule.Passed(r, m.now)
	if !r.URL.Secure() {
		m.cache.Refused(r, m.now)
	}
	return httpcache.Response{}, false
}
