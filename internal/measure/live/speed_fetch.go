package live

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

// browse opens pages through Squid while more returns true. It pauses between them, and never goes so fast that
// the engine must drop work. Each page is linked from a recent one, since the engine backs off from a site
// whose prefetches are never used.
func (r *speedRun) browse(ctx context.Context, g *rig, size int, pause time.Duration, more func(*admin.Status) bool) error {
	const backlog = 300
	var trails [16]uint64
	for n, due := 0, time.Now(); ; n++ {
		report, err := g.await(ctx, "the engine", func(s *admin.Status) bool { return s.Pending < backlog })
		if err != nil || !more(report) {
			return err
		}
		page := &trails[n%len(trails)]
		*page = child(cmp.Or(*page, rand.Uint64()), 0)
		if err := g.get(ctx, r.origin.address("page", size, *page)); err != nil {
			return err
		}
		due = due.Add(pause)
		time.Sleep(time.Until(due))
	}
}

// counted measures how fast one of catalyst's counters rises while work runs, and the CPU time for each
// increment.
func (r *speedRun) counted(
	ctx context.Context, g *rig, name string, count func(*admin.Status) int64, work func(end time.Time) error,
) error {
	before, err := g.status(ctx)
	if err != nil {
		return err
	}
	start := time.Now()
	idle, _ := g.usage()
	if err := work(start.Add(2 * r.Each)); err != nil {
		return err
	}
	after, err := g.status(ctx)
	if err != nil {
		return err
	}
	cpu, _ := g.usage()
	n := float64(count(after) - count(before))
	r.add(name, "1/s", n/time.Since(start).Seconds())
	r.add("CPU for each", "µs", float64((cpu-idle).Microseconds())/max(n, 1))
	return nil
}

func (r *speedRun) fetch(ctx context.Context) error {
	return r.withRig(ctx, func(g *rig) error {
		err := r.counted(ctx, g, "20 kB objects fetched and stored", func(s *admin.Status) int64 { return int64(s.Prefetch.Stored) },
			func(end time.Time) error {
				return r.browse(ctx, g, 20_000, 0, func(*admin.Status) bool { return time.Now().Before(end) })
			})
		if err == nil {
			_, err = g.await(ctx, "the last fetches", func(s *admin.Status) bool { return s.Pending == 0 })
		}
		if err != nil {
			return err
		}
		return r.counted(ctx, g, "feed lines for images", func(s *admin.Status) int64 { return s.Feed.Lines },
			func(end time.Time) error { return pump(ctx, g.options.Feed, end) })
	})
}

// pump sends feed lines that are not page views. Most real lines are not, and so start no prefetching.
func pump(ctx context.Context, address string, end time.Time) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	out := bufio.NewWriter(conn)
	const line = `%s %d.000 80 10.0.%d.%d TCP_MISS 200 HIER_DIRECT 20000 GET "http://cdn.invalid/%d.jpg" "-" "image/jpeg" - "-" ` +
		`"http://s%d.invalid/" "Mozilla/5.0" "image/*" "en" "gzip"` +
		` "-" "-" "-" "-" "-" "-" "-" "max-age=600" "-" "%s" "-" "-" "-" "-" "-" "-" "-" "-"` + "\n"
	for n := 0; err == nil && time.Now().Before(end); n++ {
		now := time.Now()
		_, err = fmt.Fprintf(out, line, accesslog.FeedTag(accesslog.FeedVersion), now.Unix(), n>>8&63, n&255, n, n%1000,
			now.UTC().Format(http.TimeFormat))
	}
	return cmp.Or(err, out.Flush())
}
