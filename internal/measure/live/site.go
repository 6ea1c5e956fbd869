package live

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// These give the shape of the built-in site, which is the same on every run.
const (
	sitePages     = 2000
	linksPerPage  = 20
	imagesPerPage = 3
	pageSize      = 16_000
	imageSize     = 12_000
	siteLifetime  = time.Hour
	stylePath     = "/site.css"
)

func pagePath(page int) string { return fmt.Sprintf("/page/%d.html", page) }

// links returns a page's links in order. Low numbers are linked to more often.
func links(page int) (targets []int) {
	random := rand.New(rand.NewPCG(1, uint64(page)))
	for len(targets) < linksPerPage {
		x := random.Float64()
		if target := int(x * x * x * sitePages); target != page && !slices.Contains(targets, target) {
			targets = append(targets, target)
		}
	}
	return targets
}

func resources(page int) []string {
	paths := []string{stylePath}
	for i := range imagesPerPage {
		paths = append(paths, fmt.Sprintf("/image/%d-%d.png", page, i))
	}
	return paths
}

// Pages yields the path and HTML of each page of the built-in site.
func Pages() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for page := range sitePages {
			if !yield(pagePath(page), pageHTML(page)) {
				return
			}
		}
	}
}

func pageHTML(page int) []byte {
	html := fmt.Appendf(nil, "<!doctype html><title>Page %d</title><link rel=stylesheet href=%q>\n", page, stylePath)
	for _, image := range resources(page)[1:] {
		html = fmt.Appendf(html, "<img src=%q alt=\"\">\n", image)
	}
	for _, target := range links(page) {
		html = fmt.Appendf(html, "<p><a href=%q>Page %d</a>\n", pagePath(target), target)
	}
	return append(html, strings.Repeat(" ", pageSize-len(html))...)
}

// origin serves the built-in site, with a delay that stands for distance.
type origin struct {
	delay           time.Duration
	personal        bool
	requests, bytes atomic.Int64
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.requests.Add(1)
	time.Sleep(o.delay)
	h := w.Header()
	h.Set("Cache-Control", fmt.Sprintf("max-age=%.0f", siteLifetime.Seconds()))
	var body []byte
	var page int
	switch _, notPage := fmt.Sscanf(r.URL.Path, "/page/%d.html", &page); {
	case notPage == nil:
		body = pageHTML(page)
		h.Set("Content-Type", "text/html; charset=utf-8")
		if o.personal {
			h.Set("Cache-Control", "no-cache")
			if r.Header.Get("Cookie") == "" {
				h.Set("Set-Cookie", "session=1; Path=/")
			}
		}
	case r.URL.Path == stylePath:
		h.Set("Content-Type", "text/css")
		body = []byte("p { margin: 1em }")
	case strings.HasPrefix(r.URL.Path, "/image/"):
		h.Set("Content-Type", "image/png")
		body = make([]byte, imageSize)
	default:
		http.NotFound(w, r)
		return
	}
	h.Set("Content-Length", strconv.Itoa(len(body)))
	o.bytes.Add(int64(len(body)))
	_, _ = w.Write(body)
}
