package live

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
)

// Setup is what stands between the readers and the site.
type Setup string

// These are the set-ups. In all but the first two, catalyst prefetches.
const (
	NoCache Setup = "no cache"
	Alone   Setup = "Squid alone"
	Through Setup = "prefetch through Squid"
	Sibling Setup = "catalyst as sibling"
	ICAP    Setup = "catalyst over ICAP"
	Helper  Setup = "catalyst through the helper"
	Obeying Setup = "catalyst with --through-squid"
)

// Workload describes the simulated browsing. It makes the same clicks in every set-up.
type Workload struct {
	Readers, Clicks int
	Reading, Delay  time.Duration // Reading is the mean time on a page. The site adds Delay to each response.
	HTTPS           bool
	Personal        bool   // Personal pages set a cookie and cannot be cached.
	Program         string // Program is the catalyst program. Without it there is no trial of the helper.
}

// Trial is one run of a workload on a set-up.
type Trial struct {
	Workload
	Setup         Setup
	Policy        string
	Links, Images int
}

// Result is what a trial measured. Hits come from Squid's log and bytes from the site.
type Result struct {
	Requests, SquidHits, CatalystHits int
	Wait                              time.Duration // Wait is the mean time to load a page with its images.
	OriginRequests, OriginBytes       int64

	// These measure the load on Squid, including catalyst's requests.
	SquidRequests, SquidConnections int
	SquidCPU                        time.Duration

	Log []byte // Log is Squid's access log, in the feed's format.
}

// HitRate is the share of readers' requests that did not go to the site.
func (r Result) HitRate() float64 { return float64(r.SquidHits+r.CatalystHits) / float64(r.Requests) }

// Run runs the trial, and leaves nothing behind.
func (t Trial) Run(ctx context.Context) (result Result, err error) {
	ca, err := sandbox.NewCA()
	if err != nil {
		return result, err
	}
	site := &origin{delay: t.Delay, personal: t.Personal}
	server := httptest.NewUnstartedServer(site)
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // Squid drops its spare connections in mid-handshake.
	if t.HTTPS {
		server.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Server}, MinVersion: tls.VersionTLS12}
		server.StartTLS()
		server.URL = sandbox.ByName(server.URL)
	} else {
		server.Start()
	}
	defer server.Close()
	squid, err := sandbox.NewSquid()
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, squid.Close()) }()
	stop, err := t.start(ctx, squid, ca)
	if err != nil {
		return result, err
	}

	idle := squid.CPU()
	result.Wait, err = t.browse(ctx, server.URL, squid.HTTP, ca)
	if err = errors.Join(err, stop()); err != nil {
		return result, err
	}
	result.SquidCPU, result.OriginRequests, result.OriginBytes = squid.CPU()-idle, site.requests.Load(), site.bytes.Load()
	return result, result.readLogs(squid)
}

func (w Workload) browse(ctx context.Context, site, proxy string, ca *sandbox.CA) (wait time.Duration, err error) {
	group, surfing := errgroup.WithContext(ctx)
	readers := make([]*reader, w.Readers)
	for n := range readers {
		readers[n] = newReader(n, site, proxy, &tls.Config{RootCAs: ca.Roots, MinVersion: tls.VersionTLS12})
		group.Go(func() error { return readers[n].surf(surfing, w) })
	}
	err = group.Wait()
	for _, r := range readers {
		wait += r.waited
	}
	// The last page gets its reading time too, or the cost of its prefetches would go uncounted.
	select {
	case <-time.After(w.Reading):
	case <-ctx.Done():
	}
	return wait / time.Duration(w.Readers*(w.Clicks+1)), err
}

func (r *Result) readLogs(squid *sandbox.Squid) error {
	for _, line := range squid.Log() {
		if line.URL == "" || line.Own() {
			continue
		}
		r.Requests++
		if line.CatalystHit() {
			r.CatalystHits++
		} else if line.SquidHit() {
			r.SquidHits++
		}
	}
	r.Log = squid.LogText()
	text, err := os.ReadFile(filepath.Join(squid.Dir, socketLog))
	sockets := map[string]bool{}
	for word := range strings.FieldsSeq(string(text)) {
		if word == http.MethodGet {
			r.SquidRequests++
		} else if strings.Contains(word, ":") && !strings.Contains(word, "-") {
			sockets[word] = true
		}
	}
	r.SquidConnections = len(sockets)
	return err
}
