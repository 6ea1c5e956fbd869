package live

import (
	"context"
	"fmt"
	"time"

	"github.com/catalyst/catalyst/bench"
)

// Plan returns the trials that compare every set-up, on both sites and both schemes.
func Plan(w Workload, policy string, links, images []int) (trials []Trial) {
	for _, w.Personal = range []bool{false, true} {
		for _, w.HTTPS = range []bool{false, true} {
			direct := ICAP
			if !w.HTTPS {
				direct, trials = Sibling, append(trials, Trial{Workload: w, Setup: NoCache})
			}
			trials = append(trials, Trial{Workload: w, Setup: Alone})
			for _, m := range images {
				for _, n := range links {
					for _, setup := range []Setup{Through, direct, Obeying, Helper} {
						if n > 0 && (setup != Helper || w.HTTPS && w.Program != "") {
							trials = append(trials, Trial{w, setup, policy, n, m})
						}
					}
				}
			}
		}
	}
	return trials
}

// Sweep runs a plan, one trial at a time so that none disturbs another.
func Sweep(ctx context.Context, trials []Trial, progress func()) (*bench.LiveReport, error) {
	results, alone := make([]Result, len(trials)), map[Workload]Result{}
	for i, t := range trials {
		var err error
		if results[i], err = t.Run(ctx); err != nil {
			return nil, fmt.Errorf("%s: %w", t.Setup, err)
		}
		progress()
		if t.Setup == Alone {
			alone[t.Workload] = results[i]
		}
	}
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	report := &bench.LiveReport{}
	for i, t := range trials {
		r, base := results[i], alone[t.Workload]
		run := bench.LiveRun{
			Site: "cacheable", Scheme: "http", Setup: string(t.Setup), Links: t.Links, Images: t.Images,
			Requests: r.Requests, HitRate: r.HitRate(), WaitMS: ms(r.Wait), OriginBytes: r.OriginBytes,
			TrafficRatio: float64(r.OriginBytes) / float64(base.OriginBytes), LatencyRatio: ms(r.Wait) / ms(base.Wait),
			SquidRequests: r.SquidRequests, SquidConnections: r.SquidConnections, SquidCPUMS: ms(r.SquidCPU),
		}
		if t.Personal {
			run.Site = "cookies"
		}
		if t.HTTPS {
			run.Scheme = "https"
		}
		report.Runs = append(report.Runs, run)
	}
	return report, nil
}
