package apps

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// origin is an application behind a delay, and what it has been asked for.
type origin struct {
	url          string
	bytes        atomic.Int64 // This counts the bytes of bodies.
	userRequests atomic.Int64 // This leaves out catalyst's requests.
}

func (c cell) startOrigin(b testing.TB, s servers, ca *sandbox.CA) *origin {
	o := &origin{}
	quiet := log.New(io.Discard, "", 0)
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Transport: s.transport(), ErrorLog: quiet,
		Rewrite: func(r *httputil.ProxyRequest) {
			if !strings.HasPrefix(r.In.UserAgent(), "Wget") {
				time.Sleep(originDelay)
			}
			if !strings.Contains(r.In.Header.Get("Via"), accesslog.Via) {
				o.userRequests.Add(1)
			}
			r.Out.URL.Scheme, r.Out.URL.Host = "http", r.In.Host
			r.Out.Header.Set("X-Forwarded-Proto", c.scheme)
		},
		ModifyResponse: func(resp *http.Response) error {
			resp.Body = counted{resp.Body, &o.bytes}
			return nil
		},
	})
	server.Config.ErrorLog = quiet
	if c.scheme == "https" {
		certificate, err := ca.Issue(c.app.host())
		require.NoError(b, err)
		server.TLS = &tls.Config{Certificates: []tls.Certificate{*certificate}, MinVersion: tls.VersionTLS12}
		server.StartTLS()
	} else {
		server.Start()
	}
	b.Cleanup(server.Close)
	// The URL uses a name, since Chromium takes 127.0.0.1 for secure and would send it Sec-Fetch-Dest in clear.
	o.url = strings.Replace(server.URL, "127.0.0.1", c.app.host(), 1)
	return o
}

type counted struct {
	io.ReadCloser
	sum *atomic.Int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.sum.Add(int64(n))
	return n, err
}
