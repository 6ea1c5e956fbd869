package live

import (
	"context"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// These give the shape of the endless site. A page view makes catalyst fetch each link and its images.
const (
	endlessLinks  = 10
	endlessImages = 10
)

// endlessSite serves /page/SIZE/ID, /image/SIZE/ID and /door/SIZE/COUNT. The last links to a gallery of COUNT
// images.
type endlessSite struct {
	url      string
	listener net.Listener
	noise    []byte // Images are cut from noise, so that they cannot be compressed.
	requests atomic.Int64
}

func newEndlessSite(ctx context.Context) (*endlessSite, error) {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &endlessSite{url: "http://" + l.Addr().String(), listener: l, noise: make([]byte, 64<<20)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(o.noise)
	go func() { _ = (&fasthttp.Server{Handler: o.serve, Logger: log.New(io.Discard, "", 0)}).Serve(l) }()
	return o, nil
}

func (o *endlessSite) close() { _ = o.listener.Close() }

func (o *endlessSite) address(kind string, size int, id uint64) string {
	return fmt.Sprintf("%s/%s/%d/%d", o.url, kind, size, id)
}

// child returns the id of a page's nth link or image. The link rules would take a longer id for a token.
func child(id uint64, n int) uint64 { return rand.NewPCG(id, uint64(n)).Uint64() % 1e12 }

func (o *endlessSite) image(size int, id uint64) []byte {
	return o.noise[child(id, 0)%uint64(len(o.noise)-size):][:size]
}

func (o *endlessSite) serve(c *fasthttp.RequestCtx) {
	o.requests.Add(1)
	parts := strings.Split(string(c.Path())+"///", "/")
	size, _ := strconv.Atoi(parts[2])
	id, err := strconv.ParseUint(parts[3], 10, 64)
	c.Response.Header.Set("Cache-Control", "max-age=86400")
	if size == smallObject && id%4 == 0 { // Some expire early, so objects do not leave in the order they came.
		c.Response.Header.Set("Cache-Control", "max-age=3")
	}
	c.SetContentType("text/html; charset=utf-8")
	switch {
	case err != nil || size < 0 || size > 1<<20:
		c.NotFound()
	case parts[1] == "page":
		c.Response.SetBodyRaw(endlessPage(size, id))
	case parts[1] == "door":
		_, _ = fmt.Fprintf(c, "<a href=/gallery/%d/%d>Pictures</a>", size, id)
	case parts[1] == "gallery":
		for n := range min(id, 1000) {
			_, _ = fmt.Fprintf(c, "<img src=/image/%d/%d>", size, n)
		}
	default:
		c.SetContentType("image/jpeg")
		c.Response.SetBodyRaw(o.image(size, id))
	}
}

func endlessPage(size int, id uint64) []byte {
	html := append(make([]byte, 0, size+200), "<!doctype html><title>A page</title>"...)
	for n := range endlessLinks {
		html = fmt.Appendf(html, "<a href=/page/%d/%d>Read on</a>", size, child(id, n))
	}
	for n := range endlessImages {
		html = fmt.Appendf(html, "<img src=/image/%d/%d>", size, child(id, n))
	}
	for n := uint64(0); len(html) < size; n++ {
		html = strconv.AppendUint(append(html, `<p class="text">Some words of a paragraph, a few of them in <b>bold</b>, and a number: `...),
			(id+n)*id, 10)
	}
	return html
}
