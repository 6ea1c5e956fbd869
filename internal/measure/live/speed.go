package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/catalyst/catalyst/bench"
)

// SpeedConfig is what to measure.
type SpeedConfig struct {
	Program string        // Program is the path of the catalyst binary.
	Each    time.Duration // Each is the time that one measurement takes.
	Objects []int         // Objects lists the store sizes to try.
	Pages   string        // Pages is a folder of HTML files. If it is empty, a page is made up.
	Begin   func(part string)
}

type speedRun struct {
	SpeedConfig
	origin *endlessSite
	report bench.SpeedReport
}

// SpeedParts returns the names of the parts that MeasureSpeed takes.
func SpeedParts() []string { return []string{"hits", "icp", "fetch", "parse", "store"} }

// MeasureSpeed measures the named parts, and leaves nothing behind.
func MeasureSpeed(ctx context.Context, cfg SpeedConfig, parts []string) (*bench.SpeedReport, error) {
	o, err := newEndlessSite(ctx)
	if err != nil {
		return nil, err
	}
	defer o.close()
	r := &speedRun{SpeedConfig: cfg, origin: o}
	all := map[string]func(context.Context) error{"hits": r.hits, "icp": r.icp, "fetch": r.fetch, "parse": r.parse, "store": r.store}
	for _, part := range parts {
		cfg.Begin(part)
		if err := cmp.Or(all[part](ctx), ctx.Err()); err != nil {
			return nil, fmt.Errorf("%s: %w", part, cmp.Or(ctx.Err(), err))
		}
	}
	return &r.report, nil
}

func (r *speedRun) add(name, unit string, catalyst float64) {
	r.report.Measures = append(r.report.Measures, bench.Measure{Name: name, Unit: unit, Catalyst: catalyst})
}

// compare measures catalyst and Squid in turn, three times, and records the medians.
func (r *speedRun) compare(name, unit string, catalyst, squid func(time.Duration) (float64, error)) error {
	const turns = 3
	var ours, theirs []float64
	for range turns {
		a, err := catalyst(r.Each / turns)
		if err != nil {
			return err
		}
		b, err := squid(r.Each / turns)
		if err != nil {
			return fmt.Errorf("squid: %w", err)
		}
		ours, theirs = append(ours, a), append(theirs, b)
	}
	slices.Sort(ours)
	slices.Sort(theirs)
	r.report.Measures = append(r.report.Measures, bench.Measure{Name: name, Unit: unit, Catalyst: ours[turns/2], Squid: &theirs[turns/2]})
	return nil
}

// until polls for a condition.
func until(ctx context.Context, what string, holds func() bool) error {
	for giveUp := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(giveUp) {
			return cmp.Or(ctx.Err(), errors.New("gave up waiting for "+what))
		}
	}
	return nil
}
