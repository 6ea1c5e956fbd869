package daemon

import (
	"context"
	"errors"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
)

// read is a lookup in the store or in Squid's cache. Exactly one of its functions is called.
type read struct {
	run  func(context.Context)
	drop func()
}

func (w *world) FromStore(j *engine.Job) {
	w.readFor(j, func(context.Context) request.Outcome { return w.system.ReadStore(j) })
}

func (w *world) FromSquid(j *engine.Job) {
	w.readFor(j, func(ctx context.Context) request.Outcome { return w.readSquid(ctx, j) })
}

func (w *world) readFor(j *engine.Job, source func(context.Context) request.Outcome) {
	w.queueRead(&workqueue.Item[read]{Priority: j.Priority(), Key: string(j.URL), Value: read{
		run: func(ctx context.Context) {
			needed := w.begin(j.Begin)
			if needed {
				w.done(j, source(ctx))
			}
		},
		drop: func() { w.done(j, request.NoResponse(reason.Overload)) },
	}})
}

func (w *world) CheckSquid(check *engine.SquidCheck) {
	squid := w.squids[check.Squid()]
	w.queueRead(&workqueue.Item[read]{Priority: check.Priority(), Value: read{
		run: func(ctx context.Context) {
			needed := w.begin(check.Begin)
			if !needed {
				return
			}
			for i := range check.Resources {
				r := &check.Resources[i]
				r.Held, r.Answered = squid.Has(ctx, r.URL)
			}
			w.finish(check.Done)
		},
		drop: func() { w.finish(func() { check.Drop(reason.Overload) }) },
	}})
}

func (w *world) queueRead(item *workqueue.Item[read]) {
	w.later(func() {
		dropped := w.reads.Submit(item)
		if dropped != nil {
			dropped.Value.drop()
		}
	})
}

func runRead(ctx context.Context, r read) bool {
	r.run(ctx)
	return true
}

func (w *world) readSquid(ctx context.Context, j *engine.Job) request.Outcome {
	squid := w.squids[j.Client.Squid]
	// An opened page is read without an ICP query. Squid probably has it, and ICP says MISS for a copy with
	// under 30 s to live.
	if j.From != "" {
		held, answered := squid.Has(ctx, j.URL)
		if answered && !held {
			return request.NoResponse(reason.Absent)
		}
		if held && j.HitMeansFresh && !j.NeedsLinks() {
			return request.Outcome{}
		}
	}
	header := j.Header()
	resp, err := squid.Read(ctx, j.URL, header)
	if errors.Is(err, httpclient.ErrMiss) {
		return request.NoResponse(reason.Absent)
	} else if err != nil {
		return request.NoResponse(reason.Failed)
	}
	return w.system.ReadSquidCopy(j, header, resp)
}
