package replay

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

const webBytes = 48 << 20

// object is what an origin would send for a URL.
type object struct {
	*terms
	size    int64
	saved   bool            // the mirror has it
	token   bool            // it is served once, and its saved body may hold a token
	outline *pagelinks.List // nil unless it is saved, and the run needs it
}

// web stands in for the origins, from the log, the mirror and the assumptions.
// Each run has its own.
type web struct {
	*Replay
	assumed map[bool]*terms // for pages, and for the rest
	known   map[target]*object
	held    int
	parses  bool
}

type target struct {
	id   uint64
	kind parser.Kind
}

func newWeb(r *Replay, parses bool) *web {
	assume := func(lifetime time.Duration, contentType string) *terms {
		line := &accesslog.Record{Time: time.Unix(0, 0), Status: http.StatusOK, ContentType: contentType, CacheControl: fmt.Sprintf("max-age=%.0f", lifetime.Seconds())}
		t := assess(line, httpcache.OnceOff)
		t.cacheControl = line.CacheControl
		return t
	}
	return &web{Replay: r, parses: parses, known: map[target]*object{}, assumed: map[bool]*terms{
		true: assume(r.cfg.Model.PageLifetime, "text/html"), false: assume(r.cfg.Model.ResourceLifetime, ""),
	}}
}

func (w *web) get(u weburl.URL, kind parser.Kind) *object {
	o := w.known[target{id(u), kind}]
	if o == nil {
		if w.held > webBytes {
			w.held = 0
			clear(w.known)
		}
		o = w.describe(u, kind)
		w.known[target{id(u), kind}] = o
		if w.held += 100; o.outline != nil {
			w.held += o.outline.Size()
		}
	}
	return o
}

func (w *web) describe(u weburl.URL, kind parser.Kind) *object {
	page := kind == pagelinks.Page
	entry := w.survey.catalogue[id(u)]
	o := &object{terms: cmp.Or(entry.terms, w.survey.hosts[hostKind{u.Host(), page}].terms, w.assumed[page])}
	var size int64
	_, size, o.saved = w.cfg.Site.Find(u)
	o.size = cmp.Or(entry.size, size, w.survey.sizes[page].value())
	if !o.saved || !w.parses || !page && kind != parser.Style {
		return o
	}
	if body, ok := w.cfg.Site.Read(u); ok {
		saved := httpcache.Saved(body)
		if !page {
			saved.Header.Set("Content-Type", "text/css")
		}
		o.token = o.unmarked && request.MayHoldToken(saved)
		o.outline, _, _ = w.maker.Extract(u, saved.Status, saved.Header, saved.Body)
	}
	return o
}

// takes returns the time that a response needs from an origin.
func (w *web) takes(size int64) time.Duration {
	return w.cfg.Model.Delay + time.Duration(float64(size)/float64(w.cfg.Model.Bandwidth)*float64(time.Second))
}
