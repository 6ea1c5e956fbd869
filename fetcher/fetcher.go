// Package fetcher is a bounded pool of workers that make anonymous GETs in
// order of priority, politely, and only to addresses that are allowed.
package fetcher

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
)

// A job may end with these errors, besides those of the network.
var (
	ErrRefused    = httpclient.ErrRefused
	ErrTooLarge   = httpclient.ErrTooLarge
	ErrIncomplete = httpclient.ErrIncomplete
	ErrNoRange    = httpclient.ErrNoRange
	ErrOverload   = errors.New("fetch queue is full")
)

// Config sets up a pool. The first four fields must be positive.
type Config struct {
	Workers   int
	HostConns int           // HostConns bounds the requests under way at one host.
	MaxSize   int           // MaxSize bounds a body, in bytes.
	Timeout   time.Duration // Timeout covers a whole fetch.

	HostRate float64 // HostRate is in requests per second to one host. Zero means no limit.
	MaxRate  int     // MaxRate is in bytes per second from all hosts. Zero means no limit.
	// HostLimits, if set, returns the HostConns and HostRate of one host, as a URL spells it. It must be quick.
	HostLimits func(host string) (conns int, rate float64)

	// Ports 80 and 443 of public addresses may be dialled, except this host's own and those in DenyNet.
	// AllowNet opens ranges on any port. The narrower range wins.
	AllowNet, DenyNet []netip.Prefix

	Resolver *net.Resolver  // Nil means the system's resolver.
	RootCAs  *x509.CertPool // Nil means the system's roots.
	Proxy    *url.URL       // Proxy is a parent HTTP proxy with its port, or nil.
	Caches   []*url.URL     // Caches are the HTTP proxies for jobs that set Warm.
	// ThroughSquid sends every other job through Caches[Job.Cache] too, in place of Proxy. Each must be a Squid with
	// the lines of `catalyst squidconf --through-squid`.
	ThroughSquid bool
}

// Job is one GET. A redirect is returned, not followed.
type Job struct {
	// URL may have a fragment, which is not sent. Jobs that differ in it can be under way together.
	URL      string
	Header   http.Header
	Priority int           // The lowest goes first.
	Gap      time.Duration // Gap is the least time from this request to the host's next.
	Sharers  int           // HostRate is shared with this many other pools.
	Warm     bool          // Warm fetches through Config.Caches[Cache], even for https.
	Cache    int
	MaxSize  int // If positive, MaxSize overrides Config.MaxSize.

	// Begin, if set, runs when the job's turn has come and no other job for
	// its URL is under way. If it returns false, the job ends there.
	Begin func() bool
	// Done gets the result. The next job for the URL waits for it to return.
	Done func(*Response, error)
}

// Response is a whole response, with its body still encoded.
type Response = httpclient.Response

// Pool runs jobs on a bounded number of workers. It is safe for concurrent use.
type Pool struct {
	work     *workqueue.Pool[Job]
	throttle httpclient.Throttle
	clients  atomic.Pointer[clients]
	room     *semaphore.Weighted
}

// roomForLarge bounds the large bodies that all workers hold together. Each takes room for the most that it may grow to.
const roomForLarge = 128 << 20

// clients holds the client for each kind of job.
type clients struct {
	maxSize       int
	origins       getter
	warm, through []getter // Each of these has a client for each cache, or none.
}

type getter interface {
	GetUpTo(ctx context.Context, u weburl.URL, header http.Header, maxBody int) (*Response, error)
	Close()
}

func (cs *clients) close() {
	for _, c := range slices.Concat([]getter{cs.origins}, cs.warm, cs.through) {
		c.Close()
	}
}

func (cs *clients) pick(job Job) (getter, error) {
	byCache := cs.through
	if job.Warm {
		byCache = cs.warm
	} else if len(byCache) == 0 {
		return cs.origins, nil
	}
	if job.Cache < 0 || job.Cache >= len(byCache) {
		return nil, fmt.Errorf("fetcher: there is no cache %d", job.Cache)
	}
	return byCache[job.Cache], nil
}

// New returns a running pool.
func New(cfg Config) (*Pool, error) {
	p := &Pool{room: semaphore.NewWeighted(roomForLarge)}
	p.clients.Store(&clients{origins: &httpclient.Client{}})
	p.work = workqueue.NewPool(0, workqueue.Limits{}, p.run)
	if err := p.Configure(cfg); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Configure applies cfg to every fetch that has not begun, and MaxRate to running ones too. After an error
// nothing has changed.
func (p *Pool) Configure(cfg Config) error {
	if cfg.Workers <= 0 || cfg.HostConns <= 0 || cfg.MaxSize <= 0 || cfg.Timeout <= 0 {
		return errors.New("fetcher: Workers, HostConns, MaxSize and Timeout must be positive")
	}
	if cfg.ThroughSquid && len(cfg.Caches) == 0 {
		return errors.New("fetcher: ThroughSquid needs Caches")
	}
	g, err := httpclient.NewGuard(cfg.AllowNet, cfg.DenyNet)
	if err != nil {
		return fmt.Errorf("fetcher: %w", err)
	}
	const hostsWithSessions = 1000 // Each session holds its chain of certificates.
	sessions := tls.NewLRUClientSessionCache(hostsWithSessions)
	client := func(guard *httpclient.Guard, proxy *url.URL, inClear bool) *httpclient.Client {
		return &httpclient.Client{
			Route:   httpclient.Route{Guard: guard, Resolver: cfg.Resolver, Roots: cfg.RootCAs, Proxy: proxy, InClear: inClear, Sessions: sessions},
			Timeout: cfg.Timeout, Throttle: &p.throttle,
		}
	}
	all := clients{maxSize: cfg.MaxSize, origins: client(g, cfg.Proxy, false)}
	for _, cache := range cfg.Caches {
		all.warm = append(all.warm, client(g, cache, true))
		if cfg.ThroughSquid {
			all.through = append(all.through, &httpclient.ThroughSquid{Client: client(nil, cache, true), Guard: g})
		}
	}
	p.clients.Swap(&all).close() // The old clients' connections were checked by the old guard.
	p.throttle.Set(cfg.MaxRate)
	p.work.Limit(cfg.Workers, workqueue.Limits{
		Size: workqueue.FetchQueue, HostConns: cfg.HostConns, HostRate: cfg.HostRate, ByHost: cfg.HostLimits,
	})
	return nil
}

// Submit queues a job without blocking. If the queue is full, the least urgent
// job ends with ErrOverload before Submit returns.
func (p *Pool) Submit(job Job) {
	u, ok := weburl.Key(job.URL)
	if !ok {
		job.Done(nil, fmt.Errorf("fetcher: %q is not an http or https URL", job.URL))
		return
	}
	key := string(u)
	if _, fragment, ok := strings.Cut(job.URL, "#"); ok {
		key += "#" + fragment
	}
	job.URL = string(u)
	item := &workqueue.Item[Job]{Value: job, Priority: job.Priority, Host: u.Host(), Key: key, Gap: job.Gap, Sharers: job.Sharers}
	if dropped := p.work.Submit(item); dropped != nil {
		dropped.Value.Done(nil, ErrOverload)
	}
}

// Waiting returns the number of jobs that have not begun.
func (p *Pool) Waiting() int { return p.work.Waiting() }

// Close ends the fetches under way. Neither they nor the waiting jobs call Done.
func (p *Pool) Close() {
	p.work.Close()
	p.clients.Load().close()
}

func (p *Pool) run(ctx context.Context, job Job) bool {
	if job.Begin != nil && !job.Begin() {
		return false
	}
	all := p.clients.Load()
	client, err := all.pick(job)
	if err != nil {
		job.Done(nil, err)
		return false
	}
	maxSize, taken := cmp.Or(max(job.MaxSize, 0), all.maxSize), int64(0)
	defer func() { p.room.Release(taken) }()
	fetching := httpclient.WhenLarge(ctx, func() {
		if size := int64(min(maxSize, roomForLarge)); taken == 0 && p.room.Acquire(ctx, size) == nil {
			taken = size
		}
	})
	if resp, err := client.GetUpTo(fetching, weburl.URL(job.URL), job.Header, maxSize); ctx.Err() == nil {
		job.Done(resp, err)
	}
	return true
}
