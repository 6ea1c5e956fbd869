package live

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

const hitConns = 16

// stock puts the same objects into catalyst and into a bare Squid, and returns their URLs.
func (r *speedRun) stock(ctx context.Context, g *rig, squid *sandbox.Squid, size, count int) (urls []string, err error) {
	for n := range count {
		urls = append(urls, r.origin.address("image", size, uint64(n)))
	}
	before, err := g.status(ctx)
	if err != nil {
		return nil, err
	}
	// A disk that stalls for a moment drops prefetches, so the page that links to the objects may have to be opened again.
	var opened time.Time
	var openErr error
	_, err = g.await(ctx, "the prefetches", func(s *admin.Status) bool {
		stocked := s.Store.Objects > before.Store.Objects+count
		if !stocked && s.Pending == 0 && time.Since(opened) > 5*time.Second {
			opened, openErr = time.Now(), g.get(ctx, r.origin.address("door", size, uint64(count)))
		}
		return openErr != nil || stocked && s.Pending == 0
	})
	err = errors.Join(err, openErr)
	if err == nil {
		_, err = ask(ctx, squid.HTTP, urls, func(n int) bool { return n < count })
	}
	return urls, err
}

// sideBySide runs f on a rig and a bare Squid.
func (r *speedRun) sideBySide(ctx context.Context, f func(*rig, *sandbox.Squid) error) error {
	squid, err := bareSquid(ctx)
	if err != nil {
		return err
	}
	defer squid.Close()
	return r.withRig(ctx, func(g *rig) error { return f(g, squid) }, "--images", "1000")
}

func (r *speedRun) hits(ctx context.Context) error {
	return r.sideBySide(ctx, func(g *rig, squid *sandbox.Squid) error {
		// The last set is three times what catalyst keeps in memory.
		for _, set := range [][2]int{{20_000, 100}, {1_000_000, 16}, {100_000, 1000}} {
			urls, err := r.stock(ctx, g, squid, set[0], set[1])
			if err != nil {
				return err
			}
			from := func(proxy string) func(time.Duration) (float64, error) {
				return func(d time.Duration) (float64, error) { return r.hitRate(ctx, proxy, urls, d) }
			}
			name := fmt.Sprintf("hits on %d objects of %s", set[1], humanize.Bytes(uint64(set[0])))
			if err := r.compare(name, "1/s", from(g.options.HTTP), from(squid.HTTP)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *speedRun) hitRate(ctx context.Context, proxy string, urls []string, d time.Duration) (float64, error) {
	var total atomic.Int64
	var conns errgroup.Group
	fetched, start := r.origin.requests.Load(), time.Now()
	for c := range hitConns {
		conns.Go(func() error {
			first := c * len(urls) / hitConns
			n, err := ask(ctx, proxy, slices.Concat(urls[first:], urls[:first]), func(int) bool { return time.Since(start) < d })
			total.Add(int64(n))
			return err
		})
	}
	err := conns.Wait()
	if err == nil && r.origin.requests.Load() > fetched {
		err = errors.New("some requests were misses")
	}
	return float64(total.Load()) / time.Since(start).Seconds(), err
}

// ask cycles through urls on one connection while more returns true. It returns the number of responses.
func ask(ctx context.Context, proxy string, urls []string, more func(n int) bool) (n int, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", proxy)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var head fasthttp.ResponseHeader
	for in := bufio.NewReaderSize(conn, 256<<10); more(n); n++ {
		address := urls[n%len(urls)]
		if _, err = io.WriteString(conn, "GET "+address+" HTTP/1.1\r\nHost: "+weburl.URL(address).Host()+"\r\nAccept: */*\r\n\r\n"); err == nil {
			err = head.Read(in)
		}
		if err == nil && (head.StatusCode() != http.StatusOK || !strings.Contains(address, "/image/"+strconv.Itoa(head.ContentLength())+"/")) {
			err = fmt.Errorf("%s: status %d with %d bytes", address, head.StatusCode(), head.ContentLength())
		}
		if err == nil {
			_, err = in.Discard(head.ContentLength())
		}
		if err != nil {
			return n, err
		}
	}
	return n, nil
}
