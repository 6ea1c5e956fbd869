package httpclient

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
)

// These errors end an exchange.
var (
	ErrTooLarge   = errors.New("response is too large")
	ErrIncomplete = errors.New("response does not match its length")
	ErrNoRange    = errors.New("origin sends the whole in place of a range")
)

// wastedError ends a fetch that had already received some bytes.
type wastedError struct {
	error
	read int64
}

func (e wastedError) Unwrap() error { return e.error }

// Wasted returns the number of bytes that a fetch had received when it ended with err.
func Wasted(err error) int64 {
	wasted, _ := errors.AsType[wastedError](err)
	return wasted.read
}

// Response is a whole response, with its body as sent.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	// Sent is when the fetch started, Began when the head had arrived, and Received when the body had.
	Sent, Began, Received time.Time
	// Unframed is set if only the closing of the connection ended the body,
	// so that it may have been cut short.
	Unframed bool
	// Intranet is set if the origin's address is neither public nor loopback.
	Intranet bool
}

// Client makes GETs along one Route. It is safe for concurrent use. Set its fields before the first Get.
type Client struct {
	Route    Route
	MaxBody  int
	Timeout  time.Duration // Timeout covers a whole exchange, less the time spent in Throttle.
	Throttle *Throttle     // Throttle may be nil.

	conns   pool
	readers sync.Pool
	issuers issuers
}

// Close closes the idle connections, and any that become idle later.
func (c *Client) Close() { c.conns.close() }

// Get fetches u.
func (c *Client) Get(ctx context.Context, u weburl.URL, header http.Header) (*Response, error) {
	return c.GetUpTo(ctx, u, header, c.MaxBody)
}

// GetUpTo is Get with another limit on the body.
func (c *Client) GetUpTo(ctx context.Context, u weburl.URL, header http.Header, maxBody int) (*Response, error) {
	sent := time.Now()
	deadline := sent.Add(c.Timeout)
	conn, done, err := c.conns.take(c.Route.key(u))
	if err != nil {
		return nil, err
	}
	intranet, err := c.connect(ctx, conn, u, deadline)
	if err != nil {
		done(false)
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.raw.Close() })
	in := &meteredReader{ctx: ctx, conn: conn, throttle: c.Throttle, deadline: deadline}
	resp, reusable, err := c.exchange(in, u, header, maxBody)
	done(stop() && reusable)
	if err != nil {
		return nil, wastedError{err, in.read}
	}
	resp.Sent, resp.Received, resp.Intranet = sent, time.Now(), intranet
	return resp, nil
}

// connect checks where a request would go, and dials if the connection is blank.
func (c *Client) connect(ctx context.Context, conn *conn, u weburl.URL, deadline time.Time) (intranet bool, err error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if intranet, err = c.Route.check(ctx, u); err == nil && conn.raw == nil {
		err = c.Route.dial(ctx, conn, u, c.verifier(ctx, u.Hostname()))
	}
	return err == nil && (intranet || c.Route.onIntranet(conn.raw)), err
}

func (c *Client) exchange(in *meteredReader, u weburl.URL, header http.Header, maxBody int) (_ *Response, reusable bool, err error) {
	if err := in.conn.SetDeadline(in.deadline); err != nil {
		return nil, false, err
	}
	if _, err := in.conn.Write(c.Route.request(u, header)); err != nil {
		return nil, false, err
	}
	r, ok := c.readers.Get().(*bufio.Reader)
	if !ok {
		r = bufio.NewReaderSize(nil, wire.MaxHead)
	}
	r.Reset(in)
	defer c.readers.Put(r)

	var resp fasthttp.Response
	out, err := readHead(r, &resp.Header)
	if err != nil {
		return nil, false, err
	}
	out.Began = time.Now()
	if out.Status == http.StatusOK && header.Get("Range") != "" {
		return nil, false, ErrNoRange
	}
	if out.Status != http.StatusNoContent && out.Status != http.StatusNotModified {
		out.Unframed = resp.Header.ContentLength() == -2
		if err := readBody(r, &resp, maxBody); err != nil {
			return nil, false, err
		}
		out.Body = resp.Body()
	}
	surplus, open := in.conn.leftInTLS()
	if surplus || r.Buffered() > 0 {
		return nil, false, ErrIncomplete
	}
	return out, open && !resp.Header.ConnectionClose(), nil
}

func readBody(r *bufio.Reader, resp *fasthttp.Response, limit int) error {
	err := resp.ReadBody(r, limit)
	if err == nil && resp.Header.ContentLength() == -1 {
		err = resp.Header.ReadTrailer(r)
	}
	_, broken := errors.AsType[fasthttp.ErrBrokenChunk](err)
	switch {
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		return ErrTooLarge
	case broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	default:
		return err
	}
}
