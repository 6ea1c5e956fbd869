package httpclient

import (
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/catalyst/catalyst/internal/base/container"
)

const (
	maxIdle     = 256
	maxHosts    = 4096
	idleTimeout = 15 * time.Second
)

// pool keeps connections between requests, in a fasthttp.HostClient for each origin.
//
// A HostClient cannot cancel a dial, and bounds only its own connections. So it is given blank connections, which the
// caller dials under its own context, and the pool bounds the idle ones of all origins together.
type pool struct {
	mu     sync.Mutex
	hosts  *container.LRU[string, *fasthttp.HostClient]
	closed bool

	open, inUse atomic.Int64 // These count connections, blank or not.
}

// take returns a connection that is sound or blank. The caller must call done once, saying whether it can be used again.
func (p *pool) take(key string) (c *conn, done func(reusable bool), err error) {
	host := p.host(key)
	for {
		lent, err := host.AcquireConn(0, false)
		if err != nil {
			return nil, nil, err
		}
		if c, _ = lent.Conn().(*conn); c.raw != nil && !c.quiet() {
			host.CloseConn(lent)
			continue
		}
		p.inUse.Add(1)
		return c, func(reusable bool) {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.inUse.Add(-1)
			if reusable && !p.closed {
				host.ReleaseConn(lent)
				p.trim()
			} else {
				host.CloseConn(lent)
			}
		}, nil
	}
}

func (p *pool) host(key string) *fasthttp.HostClient {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hosts == nil {
		p.hosts = container.NewLRU[string, *fasthttp.HostClient](maxHosts)
	}
	host, ok := p.hosts.Get(key)
	if !ok {
		host = &fasthttp.HostClient{
			MaxConns: math.MaxInt, MaxIdleConnDuration: idleTimeout, ConnPoolStrategy: fasthttp.LIFO,
			Dial: func(string) (net.Conn, error) {
				p.open.Add(1)
				return &conn{closed: func() { p.open.Add(-1) }}, nil
			},
		}
		p.hosts.Put(key, host)
	}
	return host
}

// trim drops the origins that were used longest ago, until few enough connections are idle.
func (p *pool) trim() {
	for key, host, ok := p.hosts.Oldest(); ok && p.open.Load()-p.inUse.Load() > maxIdle; key, host, ok = p.hosts.Oldest() {
		host.CloseIdleConnections()
		p.hosts.Remove(key)
	}
}

// close closes the idle connections, and has the others closed when they are done with.
func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	if p.hosts != nil {
		for _, host := range p.hosts.All() {
			host.CloseIdleConnections()
		}
	}
}
