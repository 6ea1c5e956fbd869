package prefetch

import (
	"context"
	"errors"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/intake"
	"github.com/catalyst/catalyst/internal/squidcache"
	"github.com/catalyst/catalyst/internal/workq"
)

type localJob struct {
	*engine.Job
	read func(context.Context, *engine.Job) intake.Outcome
}

func (w *world) FromStore(j *engine.Job) { w.queueLocal(localJob{j, w.readStore}) }
func (w *world) FromSquid(j *engine.Job) { w.queueLocal(localJob{j, w.readSquid}) }

func (w *world) queueLocal(j localJob) {
	item := &workq.Item[localJob]{Value: j, Priority: j.Priority, Key: string(j.URL)}
	w.later(func() {
		if dropped := w.local.Submit(item); dropped != nil {
			w.done(dropped.Value.Job, intake.Because(reason.Overload))
		}
	})
}

func (w *world) runLocal(ctx context.Context, j localJob) bool {
	if w.begin(j.Job) {
		w.done(j.Job, j.read(ctx, j.Job))
	}
	return true
}

func (w *world) readStore(_ context.Context, j *engine.Job) intake.Outcome {
	o := &j.Order
	meta, _ := w.Held(o.URL)
	object, err := w.cfg.Store.Get(o.URL, meta)
	if err != nil {
		return intake.Because(reason.Absent)
	}
	out := intake.Outcome{Expires: meta.Expires, ETag: httpcache.StrongETag(object.Header)}
	w.judge.Load().Read(o, object.Response, &out)
	return out
}

func (w *world) readSquid(ctx context.Context, j *engine.Job) intake.Outcome {
	o := &j.Order
	squid := w.cfg.Squids[o.Reader.Squid]
	// The opened page is likely there, and ICP denies what has under 30 s to live.
	if o.From != "" {
		if held, answered := squid.Has(ctx, o.URL); answered && !held {
			return intake.Because(reason.Absent)
		} else if held && j.HitMeansFresh && !o.NeedsOutline() {
			return intake.Outcome{}
		}
	}
	header := o.Header()
	resp, err := squid.Read(ctx, o.URL, header)
	if errors.Is(err, squidcache.ErrMiss) {
		return intake.Because(reason.Absent)
	} else if err != nil {
		return intake.Because(reason.Failed)
	}
	return w.judge.Load().Copy(o, header, resp)
}
