package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

// crowd keeps many users asking for a URL until stop. Each call of more waits for a few requests from each.
func (p *pair) crowd(url string) (more, stop func()) {
	const size = 60
	var users sync.WaitGroup
	var done atomic.Bool
	var requests atomic.Int64
	for range size {
		u := p.user(3)
		users.Go(func() {
			for ; !done.Load(); requests.Add(1) {
				if r, err := u.try(url); !assert.True(p.t, err == nil && r.status == http.StatusOK, "status %d, %v", r.status, err) {
					done.Store(true)
				}
			}
		})
	}
	stop = func() {
		done.Store(true)
		users.Wait()
	}
	p.t.Cleanup(stop)
	return func() {
		goal := requests.Load() + 5*size
		testenv.Await(p.t, "more requests", func() bool { return done.Load() || requests.Load() > goal })
	}, stop
}

// Squid checks timeouts as its clock ticks over, so hits must be under way at several ticks.
func TestSquidTimesOutNoHitOfAHealthyService(t *testing.T) {
	p := newPair(t).bump("peek step1")
	page := p.site.page("/long.htm", strings.Repeat("x", 100_000), fresh)
	u := p.start().user(2)
	u.index("/long.htm")
	require.True(t, u.get(page).hit())
	more, stop := p.crowd(page)
	for until := time.Now().Add(5 * time.Second); !t.Failed() && time.Now().Before(until); {
		more()
	}
	stop()
	assert.Zero(t, strings.Count(string(p.squid.LogText()), "ERR_ICAP_FAILURE"))
}

// A helper holds one request at the moment after Squid has picked the ICAP services for it.
func TestSquidOutlivesAServiceThatGoesDownUnderARequest(t *testing.T) {
	for name, target := range map[string]string{"with the spares": "catalyst_any", "and dies without": "catalyst_icap"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t).bump("peek step1")
			held, release := filepath.Join(p.squid.Dir, "held"), filepath.Join(p.squid.Dir, "release")
			helper := p.write("hold", "#!/bin/sh\nwhile read -r _; do touch "+held+"; until [ -e "+release+
				" ]; do sleep 0.05; done; echo OK; done\n")
			p.extra = "external_acl_type hold children-max=1 %>ru " + helper + "\nacl wait external hold\nacl slow urlpath_regex slow"
			p.edit = func(lines string) string {
				return strings.Replace(lines, "adaptation_access "+target+" ",
					"adaptation_access "+target+" allow slow wait\nadaptation_access "+target+" ", 1)
			}
			u := p.start().user(2)
			u.send(p.site.URL + "/a.htm")
			result := make(chan error, 1)
			go func() {
				_, err := u.try(p.site.URL + "/slow.htm")
				result <- err
			}()
			testenv.Await(t, "the helper", func() bool {
				_, err := os.Stat(held)
				return err == nil
			})
			p.stop(syscall.SIGKILL)
			testenv.Await(t, "Squid to give up on the service", func() bool {
				u.send(p.site.URL + "/a.htm")
				return strings.Contains(p.squid.Diary(), "ICAP service is suspended")
			})
			p.write("release", "")
			if err := <-result; target == "catalyst_any" {
				require.NoError(t, err)
			} else {
				assert.Contains(t, p.squid.Diary(), "assertion failed", "if Squid is mended, the spares can go")
			}
		})
	}
}

func TestSquidOutlivesItsICAPServiceUnderLoad(t *testing.T) {
	for name, fail := range map[string]func(p *pair){
		"killed": func(p *pair) { p.stop(syscall.SIGKILL) },
		"frozen": func(p *pair) { p.signal(syscall.SIGSTOP) },
		"frozen, then killed": func(p *pair) {
			p.signal(syscall.SIGSTOP)
			p.user(2).send(p.site.URL + "/a.htm")
			p.stop(syscall.SIGKILL)
		},
		"absent from the start": nil,
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t).bump("peek step1")
			if fail != nil {
				p.start()
			} else {
				lines, err := p.squidconf()
				require.NoError(t, err)
				require.NoError(t, p.squid.Start(t.Context(), p.conf(lines)))
			}
			more, stop := p.crowd(p.site.page("/busy", "x", fresh))
			more()
			if fail != nil {
				fail(p)
			}
			testenv.Await(t, "Squid to give up on the service", func() bool {
				return fail == nil || strings.Contains(p.squid.Diary(), "ICAP service is suspended")
			})
			more()
			stop()
			assert.NotContains(t, p.squid.Diary(), "assertion failed")
		})
	}
}

func TestKilledOrFrozenCatalystFailsNoRequest(t *testing.T) {
	for _, scheme := range []string{"http", "https"} {
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
			t.Run(scheme+" "+signal.String(), func(t *testing.T) {
				t.Parallel()
				p := newPair(t)
				if scheme == "https" {
					p.bump("peek step1")
				}
				paths := series("/%d.htm", 30)
				p.start().user(2).index(paths...)
				p.signal(signal)
				var users sync.WaitGroup
				for part := range slices.Chunk(paths, 3) {
					u := p.user(3)
					users.Go(func() {
						for _, path := range part {
							r, err := u.try(p.site.URL + path)
							assert.True(t, err == nil && r.body == "<p>"+path, "%s: status %d, %v", path, r.status, err)
						}
					})
				}
				users.Wait()
			})
		}
	}
}

func TestARequestToldHITWaitsOnlyUntilTheWatchdogKills(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	watchdog, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(p.squid.Dir, "notify")})
	require.NoError(t, err)
	defer watchdog.Close()
	p.env = []string{"NOTIFY_SOCKET=" + watchdog.LocalAddr().String(), "WATCHDOG_USEC=1000000"}
	asked := p.alwaysHit()
	u := p.start().user(2)
	next := func(timeout time.Duration) string {
		message := make([]byte, 64)
		require.NoError(t, watchdog.SetReadDeadline(time.Now().Add(timeout)))
		n, _ := watchdog.Read(message)
		return string(message[:n])
	}
	require.Equal(t, []string{"READY=1", "WATCHDOG=1"}, []string{next(time.Minute), next(time.Minute)})

	p.signal(syscall.SIGSTOP)
	body := make(chan string, 1)
	go func() {
		r, _ := u.try(p.site.URL + "/a.htm")
		body <- r.body
	}()
	testenv.Await(t, "the query", asked)
	testenv.Await(t, "the beats to stop, as systemd does", func() bool { return next(time.Second) == "" })
	require.Empty(t, body)
	p.stop(syscall.SIGKILL)
	assert.Equal(t, "<p>/a.htm", <-body)
}

// BenchmarkOutage times misses for 45 s after a signal: the slowest, and how
// long any stay slow. Its ns/op is a miss after that. SIGCONT is the baseline.
func BenchmarkOutage(b *testing.B) {
	for _, scheme := range []string{"http", "https", "helper"} {
		for _, signal := range []syscall.Signal{syscall.SIGCONT, syscall.SIGKILL, syscall.SIGSTOP} {
			b.Run(scheme+"/"+signal.String(), func(b *testing.B) {
				p := newPair(b)
				if scheme != "http" {
					p.bump("peek step1")
				}
				if scheme == "helper" {
					p.guarded().edit = strings.NewReplacer(patience, "100ms").Replace
				}
				u, n := p.start().member(2, "ann"), 0
				miss := func() time.Duration {
					n++
					start := time.Now()
					require.Equal(b, http.StatusOK, u.send(fmt.Sprint(p.site.URL, "/", n, ".png")).status)
					return time.Since(start)
				}
				miss()
				p.signal(signal)
				signalled := time.Now()
				var worst, lastSlow time.Duration
				for time.Since(signalled) < 45*time.Second {
					took := miss()
					worst = max(worst, took)
					if took > 40*time.Millisecond {
						lastSlow = time.Since(signalled)
					}
					time.Sleep(10 * time.Millisecond)
				}
				for b.Loop() {
					miss()
				}
				b.ReportMetric(float64(worst.Microseconds())/1000, "worst-ms")
				b.ReportMetric(lastSlow.Seconds(), "slow-for-s")
			})
		}
	}
}
