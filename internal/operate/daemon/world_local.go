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

// read is a job's lookup in the store or in Squid's cache.
type read struct {
	job *engine.Job
	do  func(context.Context) request.Outcome
}

func (w *world) FromStore(j *engine.Job) {
	w.queueRead(read{j, func(context.Context) request.Outcome { return w.system.ReadStore(j) }})
}

func (w *world) FromSquid(j *engine.Job) {
	w.queueRead(read{j, func(ctx context.Context) request.Outcome { return w.readSquid(ctx, j) }})
}

func (w *world) queueRead(r read) {
	item := &workqueue.Item[read]{Value: r, Priority: r.job.Priority(), Key: string(r.job.URL)}
	w.later(func() {
		dropped := w.reads.Submit(item)
		if dropped != nil {
			w.done(dropped.Value.job, request.NoResponse(reason.Overload))
		}
	})
}

func (w *world) runRead(ctx context.Context, r read) bool {
	needed := w.begin(r.job)
	if needed {
		w.done(r.job, r.do(ctx))
	}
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
