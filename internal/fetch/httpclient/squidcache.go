package httpclient

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	queryTimeout = 100 * time.Millisecond
	readTimeout  = 2 * time.Second
	// A load lasts as long as Squid's filters take. Giving up sooner would not help, since they would then take
	// as long again over the origin's response.
	loadTimeout = 5 * time.Second
	maxLoad     = 1 << 30
	muteFor     = 10 * time.Second
	// Squid logs a warning about a neighbour that it has denied a hundred times.
	deniedFor = time.Hour
	maxBody   = 8 << 20
)

// ErrMiss reports that Squid does not hold a fresh copy.
var ErrMiss = errors.New("not in Squid's cache")

// SquidCache queries and reads Squid's cache. It is safe for concurrent use.
type SquidCache struct {
	icp         *icp.Client
	http, loads *Client
	muteUntil   atomic.Int64

	unanswered, reads, refused, failed atomic.Uint64
}

// SquidStats counts reads of Squid's cache, and the queries and reads that failed.
type SquidStats struct {
	Unanswered uint64 `json:"icp_unanswered"`
	Reads      uint64 `json:"reads"`
	Refused    uint64 `json:"reads_refused"` // Squid's http_access rules denied these.
	Failed     uint64 `json:"reads_failed"`
}

// DialSquid returns a client of the Squid at these two addresses, which need not be running.
func DialSquid(ctx context.Context, httpAddress, icpAddress string) (*SquidCache, error) {
	queries, err := icp.Dial(ctx, icpAddress)
	if err != nil {
		return nil, err
	}
	route := Route{Proxy: &url.URL{Host: httpAddress}, InClear: true}
	return &SquidCache{
		icp: queries, http: &Client{Route: route, MaxBody: maxBody, Timeout: readTimeout},
		loads: &Client{Route: route, MaxBody: maxLoad, Timeout: loadTimeout},
	}, nil
}

// Close frees the sockets.
func (c *SquidCache) Close() error {
	c.http.Close()
	c.loads.Close()
	return c.icp.Close()
}

// Stats returns the counts so far.
func (c *SquidCache) Stats() SquidStats {
	return SquidStats{c.unanswered.Load(), c.reads.Load(), c.refused.Load(), c.failed.Load()}
}

// Has asks over ICP whether Squid holds u, which costs Squid far less than a Read. After an unanswered or
// denied query it sends none for a while.
func (c *SquidCache) Has(ctx context.Context, u weburl.URL) (held, answered bool) {
	if time.Now().UnixNano() < c.muteUntil.Load() {
		return false, false
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	op, err := c.icp.Query(ctx, string(u))
	if err != nil || op == icp.OpDenied {
		c.unanswered.Add(1)
		pause := muteFor
		if err == nil {
			pause = deniedFor
		}
		c.muteUntil.Store(time.Now().Add(pause).UnixNano())
		return false, false
	}
	return op == icp.OpHit, true
}

// Read returns the copy that a request with these fields would get.
func (c *SquidCache) Read(ctx context.Context, u weburl.URL, header http.Header) (*Response, error) {
	header = maps.Clone(header)
	header.Set("Cache-Control", "only-if-cached")
	c.reads.Add(1)
	switch resp, err := c.http.Get(ctx, u, header); {
	case err != nil:
		c.failed.Add(1)
		return nil, err
	case resp.Status == http.StatusOK || httpcache.IsRedirect(resp.Status):
		return resp, nil
	case resp.Status == http.StatusProxyAuthRequired || resp.Status == http.StatusForbidden:
		c.refused.Add(1)
		return nil, fmt.Errorf("refused by Squid with status %d", resp.Status)
	default:
		return nil, ErrMiss
	}
}

// Load sends a request as it is, and returns whatever Squid answers.
func (c *SquidCache) Load(ctx context.Context, u weburl.URL, header http.Header) (*Response, error) {
	return c.loads.Get(ctx, u, header)
}
