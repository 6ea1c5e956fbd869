package replay

import (
	"cmp"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/parser"
)

const webBytes = 48 << 20

// object is what an origin would send for a URL.
type object struct {
	*fields
	size     int64
	saved    bool            // The mirror has it.
	hasToken bool            // hasToken says that the saved body has a form that may hold a token.
	links    *pagelinks.List // links is nil unless the object is saved, or its images are estimated.
	assumed  http.Header     // assumed is its header if the log has none.
}

// response returns the object as sent at that time. The body has only what the cache rules look for.
func (o *object) response(now time.Time) httpcache.Response {
	if o.assumed != nil {
		return httpcache.Response{Status: http.StatusOK, Header: o.assumed}
	}
	resp := o.fields.response(now)
	if o.hasToken {
		resp.Body = []byte("<input type=hidden>")
	}
	return resp
}

// web stands in for the origins, from the log, the mirror and the assumptions. Each run has its own.
type web struct {
	*Replay
	assumed map[bool]object                 // The key is true for pages.
	known   *container.LRU[uint64, *object] // known spares the lock of the shared objects.
}

func newWeb(r *Replay) *web {
	assume := func(contentType string, lifetime time.Duration) object {
		f := assumedFields(contentType, lifetime)
		return object{fields: f, assumed: f.response(time.Time{}).Header}
	}
	return &web{Replay: r, known: container.NewLRU[uint64, *object](webBytes), assumed: map[bool]object{
		true: assume("text/html", r.cfg.Model.PageLifetime), false: assume("image/*", r.cfg.Model.ResourceLifetime),
	}}
}

// depth is how much of a saved file an object describes. Reading files is most of a replay's work, so each caller asks for
// no more than the daemon would read.
type depth uint64

const (
	headerOnly depth = iota
	withResources
	withLinks
)

func depthFor(j *engine.Job) depth {
	if j.ResourcesOnly {
		return withResources
	}
	return withLinks
}

func objectKey(u weburl.URL, kind parser.Kind, d depth) uint64 {
	if kind != pagelinks.Page && kind != parser.Style {
		d = headerOnly
	}
	return id(u) + uint64(kind) + uint64(d)<<8
}

func (w *web) get(u weburl.URL, kind parser.Kind, d depth) *object {
	key := objectKey(u, kind, d)
	o, known := w.known.Get(key)
	if !known {
		o = w.objects.get(key, func() *object { return w.describe(u, kind, d) })
		w.known.PutCost(key, o, o.cost())
	}
	return o
}

func (o *object) cost() int {
	const overhead = 100
	if o.links == nil {
		return overhead
	}
	return overhead + max(o.links.Size(), overhead*len(o.links.Resources)) // An estimated list has no size of its own.
}

// sharedObjects lets one run parse a page for all. It is safe for concurrent use.
type sharedObjects struct {
	mu    sync.Mutex
	known map[uint64]func() *object
	held  int
}

// peek returns nil unless some run has asked for the object.
func (s *sharedObjects) peek(key uint64) *object {
	s.mu.Lock()
	once := s.known[key]
	s.mu.Unlock()
	if once == nil {
		return nil
	}
	return once()
}

func (s *sharedObjects) get(key uint64, describe func() *object) *object {
	s.mu.Lock()
	once := s.known[key]
	if once == nil {
		if s.known == nil || s.held > 2*webBytes {
			s.known, s.held = map[uint64]func() *object{}, 0
		}
		once = sync.OnceValue(func() *object {
			o := describe()
			s.mu.Lock()
			defer s.mu.Unlock()
			s.held += o.cost()
			return o
		})
		s.known[key] = once
	}
	s.mu.Unlock()
	return once()
}

func (w *web) describe(u weburl.URL, kind parser.Kind, d depth) *object {
	page := kind == pagelinks.Page
	if page && d == withResources {
		if whole := w.objects.peek(objectKey(u, kind, withLinks)); whole != nil && whole.saved && whole.links != nil {
			part := *whole
			part.links = whole.links.WithoutLinks()
			return &part
		}
	}
	u = original(u)
	entry, o := w.survey.catalogue[id(u)], w.assumed[page]
	if logged := cmp.Or(entry.fields, w.survey.hosts[hostKind{u.Host(), page}].fields); logged != nil {
		o = object{fields: logged}
	}
	path, fileSize, saved := w.cfg.Site.Find(u)
	size := fileSize
	o.saved = saved
	if page || kind == parser.Style || kind == parser.Script {
		size = w.survey.sizeOnWire(u, page, size)
	}
	o.size = cmp.Or(entry.size, size, w.survey.sizes[page].value())
	if _, opened := w.survey.catalogue[id(u)]; page && !o.saved && !opened && d != headerOnly {
		o.links = w.estimate(u)
	}
	if !o.saved || d == headerOnly || !page && kind != parser.Style {
		return &o
	}
	if body, ok := readFile(path, fileSize); ok {
		resp := httpcache.Saved(body)
		if !page {
			resp.Header.Set("Content-Type", "text/css")
		}
		o.hasToken = o.assumed == nil && request.MayHoldToken(resp)
		read := w.cfg.Settings.Extractor.Read
		if d == withResources {
			read = w.cfg.Settings.Extractor.ReadResources
		}
		o.links, _ = read(u, resp)
		for i := range o.links.Links {
			o.links.Links[i].URL = w.asLogged(o.links.Links[i].URL)
		}
	}
	return &o
}

// asLogged undoes wget's --convert-links and --adjust-extension, if the log has the URL only as it was before.
func (w *web) asLogged(u weburl.URL) weburl.URL {
	if _, logged := w.survey.catalogue[id(u)]; logged || !strings.HasSuffix(string(u), ".html") {
		return u
	}
	bare := strings.Replace(strings.TrimSuffix(string(u), ".html"), "%3F", "?", 1)
	for _, before := range [...]string{bare, strings.Replace(bare, "/index.html?", "/?", 1), strings.TrimSuffix(bare, "/index") + "/",
		strings.TrimSuffix(bare, "/index")} {
		if _, logged := w.survey.catalogue[id(weburl.URL(before))]; logged {
			return weburl.URL(before)
		}
	}
	return u
}

// Read implements request.LinkReader with the mirror's file.
func (w *web) Read(u weburl.URL, resp httpcache.Response) (*pagelinks.List, error) {
	if httpcache.IsHTML(resp.Header.Get("Content-Type")) {
		return w.get(u, pagelinks.Page, withLinks).links, nil
	}
	return w.get(u, parser.Style, withLinks).links, nil
}

// ReadResources implements request.LinkReader. It is called only for pages.
func (w *web) ReadResources(u weburl.URL, _ httpcache.Response) (*pagelinks.List, error) {
	return w.get(u, pagelinks.Page, withResources).links, nil
}

// takes returns the time that a response needs from an origin.
func (w *web) takes(size int64) time.Duration {
	return w.cfg.Model.Delay + time.Duration(float64(size)/float64(w.cfg.Model.Bandwidth)*float64(time.Second))
}
