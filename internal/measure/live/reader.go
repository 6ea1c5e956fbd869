package live

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// reader is a simulated person with a browser, modelled on the surf program of Loon and Bharghavan. It opens a
// page, reads for a while and follows a link.
type reader struct {
	client *http.Client
	site   string
	random *rand.Rand
	cached map[string]bool
	waited time.Duration
}

func newReader(n int, site, proxy string, tlsConfig *tls.Config) *reader {
	// Each reader has an address of its own, as on a campus.
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 1, byte(n / 250), byte(1 + n%250)}}}
	jar, _ := cookiejar.New(nil)
	return &reader{
		site: site, cached: map[string]bool{}, random: rand.New(rand.NewPCG(2, uint64(n))),
		client: &http.Client{Jar: jar, Timeout: time.Minute, Transport: &http.Transport{
			Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: proxy}), DialContext: dialer.DialContext, TLSClientConfig: tlsConfig,
			MaxConnsPerHost: 6, MaxIdleConnsPerHost: 6,
		}},
	}
}

func (r *reader) surf(ctx context.Context, w Workload) error {
	defer r.client.CloseIdleConnections()
	page, referer := r.random.IntN(sitePages), ""
	pause := time.Duration(r.random.Float64() * float64(w.Reading))
	for range w.Clicks + 1 {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := r.open(ctx, page, referer); err != nil {
			return err
		}
		page, referer = r.choose(page), r.site+pagePath(page)
		pause = time.Duration((0.5 + r.random.Float64()) * float64(w.Reading))
	}
	return nil
}

// choose picks the next page. It goes down the unread links and stops at each with the same chance, which
// favours early links.
func (r *reader) choose(page int) int {
	const chance = 0.2
	unread := slices.DeleteFunc(links(page), func(target int) bool { return r.cached[pagePath(target)] })
	for _, target := range unread {
		if r.random.Float64() < chance {
			return target
		}
	}
	return r.random.IntN(sitePages)
}

func (r *reader) open(ctx context.Context, page int, referer string) error {
	start, path := time.Now(), pagePath(page)
	r.cached[path] = true
	if err := r.get(ctx, path, referer, "text/html,*/*;q=0.8"); err != nil {
		return err
	}
	var loads errgroup.Group
	for _, resource := range resources(page) {
		if !r.cached[resource] {
			r.cached[resource] = true
			loads.Go(func() error { return r.get(ctx, resource, r.site+path, "*/*") })
		}
	}
	err := loads.Wait()
	r.waited += time.Since(start)
	return err
}

func (r *reader) get(ctx context.Context, path, referer, accept string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.site+path, http.NoBody)
	if err != nil {
		return err
	}
	req.Header.Set("Accept", accept)
	if referer != "" {
		req.Header.Set("Referer", referer)
	}
	resp, err := r.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", req.URL, resp.Status)
	}
	if n, err := io.Copy(io.Discard, resp.Body); err != nil {
		return fmt.Errorf("%s, after %d of %d bytes: %w", req.URL, n, resp.ContentLength, err)
	}
	return nil
}
