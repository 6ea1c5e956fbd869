package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/testenv"
)

// BenchmarkPrefetchedPage measures the CPU time that serve spends on a real page which nobody opens. The pages name real hosts,
// so their own is changed to localhost, and a rule denies every host with a dot in its name. No resource is fetched.
func BenchmarkPrefetchedPage(b *testing.B) {
	for name, program := range programs() {
		for kind, field := range map[string]string{"fresh": fresh, "unmarked": "X-Unmarked: 1"} {
			b.Run(kind+"/"+name, func(b *testing.B) {
				pages := testenv.Pages(b)
				p := newPair(b, "links", fmt.Sprint(len(pages)), "images", "0", "max-rate", "0", "deny", "*.*.*,localhost/*.*")
				p.program = program
				u, origin := p.start().user(2), sandbox.ByName(p.site.URL)
				var bodies []string
				for _, address := range slices.Sorted(maps.Keys(pages)) {
					own, err := url.Parse(address)
					require.NoError(b, err)
					bodies = append(bodies, zip(strings.ReplaceAll(string(pages[address]), own.Scheme+"://"+own.Host, origin)))
				}
				var fetched atomic.Int64
				for round := 1; b.Loop(); round++ {
					paths := series(fmt.Sprintf("/news/%d/%%d", round), len(bodies))
					for i, path := range paths {
						p.site.handle(path, func(w http.ResponseWriter, r *http.Request) {
							respond(http.StatusOK, bodies[i], field, "Content-Encoding: gzip")(w, r)
							fetched.Add(1)
						})
					}
					p.site.page(fmt.Sprint("/news/", round), links(paths...), fresh)
					u.send(fmt.Sprint(origin, "/news/", round), "Accept: text/html", "Accept-Encoding: gzip")
					// Polling the status all this time would add to what is measured.
					testenv.Await(b, "the prefetches", func() bool { return int(fetched.Load()) == round*len(bodies) })
					// A host on which nothing is used would get a rest. A frame is a use, but no page view.
					p.idle()
					u.send(origin+paths[0], "Accept: text/html", "Accept-Encoding: gzip", "Sec-Fetch-Dest: iframe")
				}
				require.EqualValues(b, fetched.Load(), p.status().Prefetch.Stored)
				process := p.process
				p.stop(syscall.SIGKILL)
				cpu := process.ProcessState.UserTime() + process.ProcessState.SystemTime()
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(1000*cpu.Seconds()/float64(fetched.Load()), "CPU-ms/page")
			})
		}
	}
}

// gallery is a site 100 ms away, on which each page has ten links and six images that no other page has.
type gallery struct{ bytes atomic.Int64 }

const galleryImages = 6

func galleryLinks(page int) (targets []int) {
	random := rand.New(rand.NewPCG(1, uint64(page)))
	for range 10 {
		targets = append(targets, random.IntN(5000))
	}
	return targets
}

func (g *gallery) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	time.Sleep(100 * time.Millisecond)
	body, contentType, page := strings.Repeat(" ", 20_000), "image/png", 0
	if _, err := fmt.Sscanf(r.URL.Path, "/page/%d", &page); err == nil {
		body, contentType = images(series(fmt.Sprintf("/image/%d-%%d.png", page), galleryImages)...)+body, "text/html"
		for _, target := range galleryLinks(page) {
			body += links(fmt.Sprint("/page/", target))
		}
	} else if !strings.HasSuffix(r.URL.Path, ".png") {
		http.NotFound(w, r)
		return
	}
	g.bytes.Add(int64(len(body)))
	respond(http.StatusOK, body, fresh, "Content-Type: "+contentType)(w, r)
}

// read opens a page and makes ten clicks, each about five seconds after the last. It goes down the links and stops at each
// with a chance of 0.3. It returns the time that each click took with its images, and the bytes that it got.
func (g *gallery) read(u *user, origin string, seed int) (loads []time.Duration, size int64) {
	random := rand.New(rand.NewPCG(2, uint64(seed)))
	var got atomic.Int64
	get := func(address string, fields ...string) {
		r, err := u.try(address, fields...)
		if err != nil {
			u.t.Error(err)
		}
		got.Add(int64(len(r.body)))
	}
	time.Sleep(time.Duration(seed) * 800 * time.Millisecond)
	for page, referer := seed, ""; len(loads) <= 10; {
		began, address := time.Now(), fmt.Sprint(origin, "/page/", page)
		get(address, "Accept: text/html", "Referer: "+referer)
		var loading sync.WaitGroup
		for _, path := range series(fmt.Sprintf("/image/%d-%%d.png", page), galleryImages) {
			loading.Go(func() { get(origin+path, "Accept: image/*", "Referer: "+address) })
		}
		loading.Wait()
		loads = append(loads, time.Since(began))
		time.Sleep(time.Duration((2.5 + 5*random.Float64()) * float64(time.Second)))
		place := 0
		for random.Float64() >= 0.3 {
			place++
		}
		page, referer = galleryLinks(page)[place%10], address
	}
	return loads[1:], got.Load()
}

// BenchmarkBusyHost has six readers on one gallery. Its links and images would take eight times the default --host-rate.
func BenchmarkBusyHost(b *testing.B) {
	measure := func(name, program string, settings ...string) {
		b.Run(name, func(b *testing.B) {
			p, g := newPair(b, settings...), &gallery{}
			p.program, p.site.Config.Handler = program, g
			p.start()
			loads, sizes := make([][]time.Duration, 6), make([]int64, 6)
			var reading sync.WaitGroup
			for n := range loads {
				reading.Go(func() { loads[n], sizes[n] = g.read(p.user(byte(2+n)), p.site.URL, n) })
			}
			reading.Wait()
			all, atEnd := slices.Sorted(slices.Values(slices.Concat(loads...))), g.bytes.Load()
			for p.status().Pending > 0 {
				time.Sleep(time.Second)
			}
			var sum time.Duration
			for _, load := range all {
				sum += load
			}
			var size float64
			for _, n := range sizes {
				size += float64(n)
			}
			for unit, value := range map[string]float64{
				"ns/op": 0, "median-ms": 1000 * all[len(all)/2].Seconds(), "mean-ms": 1000 * sum.Seconds() / float64(len(all)),
				"traffic-at-end": float64(atEnd) / size, "traffic-when-idle": float64(g.bytes.Load()) / size,
			} {
				b.ReportMetric(value, unit)
			}
		})
	}
	measure("no-prefetching", "", "links", "0")
	measure("no-limits", "", "host-conns", "64")
	for name, program := range programs() {
		measure(name, program, "host-rate", "10")
	}
}
