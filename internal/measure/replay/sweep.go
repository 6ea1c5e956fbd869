package replay

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
)

const (
	// maxTogether bounds memory, since each run has caches of its own.
	maxTogether = 8
	batchSize   = 4096
	// The leading run stays this far ahead in the log's time, so that it has read and ranked what the others come to.
	lead = 10 * time.Second
	// maxAhead bounds that lead in batches, for a log whose lines all have the same time.
	maxAhead = 32
)

// Sweep adds runs, and returns the report on all so far.
func (r *Replay) Sweep(ctx context.Context, settings []Setting) (*bench.Report, error) {
	for _, together := range r.passes(settings) {
		if err := r.pass(ctx, together); err != nil {
			return nil, err
		}
	}
	r.settings = append(r.settings, settings...)
	return r.report(), nil
}

// Steps returns how often a sweep would call Config.Progress.
func (r *Replay) Steps(settings []Setting) int64 {
	return int64(len(r.passes(settings))) * ((r.logs.Kept - r.survey.ownKept) / linesPerStep)
}

// passes groups the runs that are still to make. Those of a group have the same policy.
func (r *Replay) passes(settings []Setting) (groups [][]Setting) {
	all := slices.Clone(settings)
	if r.cfg.Model.LastMile.Rate > 0 {
		for _, s := range settings {
			all = append(all, s.hinted())
		}
	}
	taken := map[Setting]bool{{}: true}
	for _, s := range all {
		key := r.key(s)
		if _, done := r.tallies[key]; done || taken[key] {
			continue
		}
		taken[key] = true
		i := slices.IndexFunc(groups, func(g []Setting) bool { return g[0].Policy == key.Policy && len(g) < maxTogether })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], key)
	}
	if _, done := r.tallies[Setting{}]; !done && len(groups) == 0 {
		groups = append(groups, nil)
	}
	return groups
}

// pass reads the log once. It plays each line in the leading run, which is that of Squid alone, and then hands it to a
// goroutine for each setting.
func (r *Replay) pass(ctx context.Context, settings []Setting) error {
	var playing sync.WaitGroup
	tallies, queues := make([]tally, len(settings)), make([]chan []line, len(settings))
	// Runs that took turns every few milliseconds would push each other's tables out of the CPU's cache.
	turns := make(chan struct{}, runtime.GOMAXPROCS(0))
	for i, s := range settings {
		queues[i] = make(chan []line, 2)
		playing.Go(func() {
			n := r.newRun(s, 1+i)
			for batch := range queues[i] {
				turns <- struct{}{}
				for k := range batch {
					n.request(&batch[k])
				}
				<-turns
			}
			tallies[i] = n.finish()
		})
	}
	var policy string
	if len(settings) > 0 {
		policy = settings[0].Policy
	}
	first, tick := r.newRun(Setting{Policy: policy, Links: 1}, leading), r.ticker()
	ahead := backlog{queues: queues}
	counts, err := r.each(ctx, func(l line) {
		tick()
		first.request(ahead.add(l))
		ahead.releaseOlder(first.now)
	})
	alone := first.finish()
	ahead.close()
	playing.Wait()
	if err != nil {
		return err
	}
	r.tallies[Setting{}], r.visits = alone, counts
	for i, s := range settings {
		r.tallies[s] = tallies[i]
	}
	return nil
}

// each calls f with the users' requests, in the order in which they began.
func (r *Replay) each(ctx context.Context, f func(line)) (visitCounts, error) {
	users := newVisits(r)
	err := r.logs.Each(ctx, func(record *accesslog.Record, format logfiles.Format) {
		if !r.survey.isOwn(record) {
			f(users.line(record, r.survey.complete(record, format).headers))
		}
	})
	return users.visitCounts, err
}

// backlog holds the lines that only the leading run has played.
type backlog struct {
	batches [][]line
	queues  []chan []line
}

func (b *backlog) add(l line) *line {
	if len(b.batches) == 0 || len(b.batches[len(b.batches)-1]) == batchSize {
		b.batches = append(b.batches, make([]line, 0, batchSize))
	}
	last := &b.batches[len(b.batches)-1]
	*last = append(*last, l)
	return &(*last)[len(*last)-1]
}

// releaseOlder hands on the batches that are far enough behind the leading run's time.
func (b *backlog) releaseOlder(now time.Time) {
	for len(b.batches) > 1 {
		if now.Sub(b.batches[0][batchSize-1].began) < lead && len(b.batches) <= maxAhead {
			return
		}
		b.release()
	}
}

func (b *backlog) release() {
	batch := b.batches[0]
	b.batches[0], b.batches = nil, b.batches[1:]
	for i := range batch {
		if r := batch[i].ranked; r != nil {
			r.released = true
		}
	}
	for _, queue := range b.queues {
		queue <- batch
	}
}

func (b *backlog) close() {
	for len(b.batches) > 0 {
		b.release()
	}
	for _, queue := range b.queues {
		close(queue)
	}
}
