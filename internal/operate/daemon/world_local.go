package daemon

import (
	"context"
	"errors"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
)

type localJob struct {
	*engine.Job
	read func(context.Context, *engine.Job) request.Outcome
}

func (w *world) FromStore(j *engine.Job) { w.queueLocal(localJob{j, w.readStore}) }
func (w *world) FromSquid(j *engine.Job) { w.queueLocal(localJob{j, w.readSquid}) }

func (w *world) queueLocal(j localJob) {
	item := &workqueue.Item[localJob]{Value: j, Priority: j.Priority, Key: string(j.URL)}
	w.later(func() {
		if dropped := w.local.Submit(item); dropped != nil {
			w.done(dropped.Value.Job, request.NoResponse(reason.Overload))
		}
	})
}

func (w *world) runLocal(ctx context.Context, j localJob) bool {
	if w.begin(j.Job) {
		w.done(j.Job, j.read(ctx, j.Job))
	}
	return true
}

func (w *world) readStore(_ context.Context, j *engine.Job) request.Outcome {
	o := &j.Spec
	meta, _ := w.Held(o.URL)
	object, err := w.cfg.Store.Get(o.URL, meta)
	if err != nil {
		return request.NoResponse(reason.Absent)
	}
	out := request.Outcome{Expires: meta.Expires, ETag: httpcache.StrongETag(object.Header)}
	w.judge.Load().ReadLinks(o, object.Response, &out)
	return out
}

func (w *world) readSquid(ctx context.Context, j *engine.Job) request.Outcome {
	o := &j.Spec
	squid := w.cfg.Squids[o.Client.Squid]
	// The opened page is likely there, and ICP denies what has under 30 s to live.
	if o.From != "" {
		if held, answered := squid.Has(ctx, o.URL); answered && !held {
			return request.NoResponse(reason.Absent)
		} else if held && j.HitMeansFresh && !o.NeedsLinks() {
			return request.Outcome{}
		}
	}
	header := o.Header()
	resp, err := squid.Read(ctx, o.URL, header)
	if errors.Is(err, httpclient.ErrMiss) {
		return request.NoResponse(reason.Absent)
	} else if err != nil {
		return request.NoResponse(reason.Failed)
	}
	return w.judge.Load().ClassifySquidCopy(o, header, resp)
}
