package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// user browses through Squid from an address of their own.
type user struct {
	*pair
	address netip.Addr
	proxy   *url.URL
	client  *http.Client
}

func (p *pair) user(n byte) *user {
	u := &user{pair: p, address: netip.AddrFrom4([4]byte{127, 0, 0, n}), proxy: &url.URL{Scheme: "http", Host: p.squid.HTTP}}
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: u.address.AsSlice()}}
	u.client = &http.Client{
		Timeout:       time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy: http.ProxyURL(u.proxy), DialContext: dialer.DialContext, DisableCompression: true,
			TLSClientConfig: &tls.Config{RootCAs: p.ca.Roots, MinVersion: tls.VersionTLS12},
		},
	}
	p.t.Cleanup(u.client.CloseIdleConnections)
	return u
}

// direct returns a user who plays Squid on the sibling port.
func (p *pair) direct() *user {
	u := p.user(1)
	u.proxy.Host = p.settings["http"]
	return u
}

type reply struct {
	status int
	header http.Header
	body   string
	logged *accesslog.Record
}

// hit reports whether catalyst gave the response.
func (r reply) hit() bool { return r.logged.CatalystHit() }

// begin sends a request, whose URL may follow a method and a space.
func (u *user) begin(request string, fields ...string) (*http.Response, error) {
	method, target, ok := strings.Cut(request, " ")
	if !ok {
		method, target = http.MethodGet, request
	}
	req, err := http.NewRequestWithContext(context.Background(), method, target, http.NoBody)
	if err != nil {
		return nil, err
	}
	setFields(req.Header, fields)
	return u.client.Do(req)
}

func (u *user) try(request string, fields ...string) (reply, error) {
	resp, err := u.begin(request, fields...)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return reply{status: resp.StatusCode, header: resp.Header, body: string(body)}, err
}

func (u *user) send(request string, fields ...string) reply {
	u.t.Helper()
	r, err := u.try(request, fields...)
	require.NoError(u.t, err)
	return r
}

// get also waits for Squid's line in its log.
func (u *user) get(request string, fields ...string) reply {
	u.t.Helper()
	mine := func() []*accesslog.Record {
		return slices.DeleteFunc(u.squid.Log(), func(r *accesslog.Record) bool { return r.Client != u.address || r.URL == "" || r.Own() })
	}
	before := len(mine())
	r := u.send(request, fields...)
	testenv.Await(u.t, "Squid's log", func() bool { return len(mine()) > before })
	r.logged = mine()[before]
	return r
}

// open also waits until catalyst has heard of the request and done all that it causes.
func (u *user) open(request string, fields ...string) reply {
	u.t.Helper()
	heard := func(r *admin.Status) int64 {
		if r.Feed.Connected == 0 {
			return int64(r.ICP.Hits + r.ICP.Misses)
		}
		return r.Traffic.Plain.Requests + r.Traffic.Bumped.Requests
	}
	before := heard(u.status())
	r := u.get(request, fields...)
	u.await("news of "+request, func(r *admin.Status) bool { return heard(r) > before })
	u.awaitFeed() // That news may have been of an earlier request.
	u.idle()
	return r
}

// index opens a new cacheable page that links to the targets.
func (u *user) index(targets ...string) {
	u.t.Helper()
	u.site.mu.Lock()
	path := fmt.Sprint("/index", len(u.site.routes))
	u.site.mu.Unlock()
	require.Equal(u.t, http.StatusOK, u.open(u.site.page(path, links(targets...), fresh)).status)
}

// click opens a path of the site.
func (u *user) click(path string, fields ...string) reply {
	u.t.Helper()
	return u.open(u.site.URL+path, fields...)
}
