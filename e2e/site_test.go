package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
)

const fresh = "Cache-Control: max-age=600"

// site is an origin that remembers what it was asked. A path that ends in
// .png or .htm exists, and is cacheable, without being set up.
type site struct {
	*httptest.Server
	mu       sync.Mutex
	routes   map[string]http.HandlerFunc
	requests []*http.Request
}

// newSite serves TLS if it is given an authority.
func newSite(t testing.TB, ca *sandbox.CA) *site { return startSite(t, "127.0.0.1", ca) }

func newSiteAt(t testing.TB, host string) *site { return startSite(t, host, nil) }

func startSite(t testing.TB, host string, ca *sandbox.CA) *site {
	s := &site{routes: map[string]http.HandlerFunc{}}
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", host+":0")
	require.NoError(t, err)
	s.Server = &httptest.Server{Listener: l, Config: &http.Server{Handler: s, ErrorLog: log.New(io.Discard, "", 0)}}
	if ca == nil {
		s.Start()
	} else {
		s.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Server}, MinVersion: tls.VersionTLS12}
		s.StartTLS()
		s.URL = sandbox.ByName(s.URL)
	}
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.requests = append(s.requests, r.Clone(r.Context()))
	handler := s.routes[r.URL.Path]
	s.mu.Unlock()
	switch {
	case handler != nil:
		handler(w, r)
	case strings.HasSuffix(r.URL.Path, ".png"):
		respond(200, noise(r.RequestURI, 20_000), fresh, "Content-Type: image/png")(w, r)
	case strings.HasSuffix(r.URL.Path, ".htm"):
		respond(200, "<p>"+r.URL.Path, fresh)(w, r)
	default:
		http.NotFound(w, r)
	}
}

func (s *site) handle(path string, handler http.HandlerFunc) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routes[path] = handler
	return s.URL + path
}

// page sets up an HTML page, or whatever its fields make it, and returns its URL.
func (s *site) page(path, body string, fields ...string) string {
	return s.handle(path, respond(200, body, fields...))
}

func respond(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		setFields(w.Header(), fields)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func setFields(h http.Header, fields []string) {
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		h.Set(name, value)
	}
}

func (s *site) seen(keep func(*http.Request) bool) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests), func(r *http.Request) bool { return !keep(r) })
}

func isPrefetch(r *http.Request) bool { return r.Header.Get("Sec-Purpose") == "prefetch" }

// prefetched returns the target of each prefetch so far.
func (s *site) prefetched() (targets []string) {
	for _, r := range s.seen(isPrefetch) {
		targets = append(targets, r.RequestURI)
	}
	return targets
}

// count returns how often anyone asked for a target.
func (s *site) count(target string) int {
	return len(s.seen(func(r *http.Request) bool { return r.RequestURI == target }))
}

func noise(seed string, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(b)
	return string(b)
}

func links(targets ...string) (html string) {
	for _, target := range targets {
		html += fmt.Sprintf("<a href=%q>Read on</a>\n", target)
	}
	return html
}

func images(targets ...string) (html string) {
	for _, target := range targets {
		html += fmt.Sprintf("<img src=%q>\n", target)
	}
	return html
}

// series returns n names, numbered from 1.
func series(format string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf(format, i+1))
	}
	return names
}
