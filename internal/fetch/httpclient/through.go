package httpclient

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// These names are shared with the lines that squidconf writes for --through-squid.
const (
	// FetchField marks a request to which those lines apply.
	FetchField = "Catalyst-Fetch"
	// ReportField is what those lines add to the response. Its value is ReportFormat.
	ReportField = "Catalyst-Fetched"
	// PassedNote is set once a request has passed every request filter without being answered or redirected.
	PassedNote = "catalyst-passed"
	// ReportFormat has no %<ru, which until the request is logged still shows the URL before any rewriting.
	ReportFormat = "%note{" + PassedNote + "} %Sh %<a %ru %note{rewrite-url}"
)

// These errors end a fetch through Squid.
var (
	ErrBlocked = errors.New("blocked, redirected or rewritten by Squid or its filters")
	ErrNoLines = errors.New("the lines for --through-squid are missing from Squid's configuration")
)

// ThroughSquid makes GETs through a Squid, so that its whole policy applies to them. It returns only what the origin
// sent, never a page of Squid's or a filter's. It is safe for concurrent use.
type ThroughSquid struct {
	*Client // Its route is to Squid, in clear, and has no guard.
	Guard   *Guard

	// Squid resolves the names, so only its lines can keep a fetch from an address that Guard would refuse. No fetch
	// is sent until a response has shown that they are in force.
	confirmed atomic.Bool
}

// GetUpTo fetches u, with a limit on the body.
func (t *ThroughSquid) GetUpTo(ctx context.Context, u weburl.URL, header http.Header, maxBody int) (*Response, error) {
	if err := t.Guard.CheckLiteral(u.Address()); err != nil {
		return nil, err
	}
	if !t.confirmed.Load() {
		if err := t.Confirm(ctx); err != nil {
			return nil, err
		}
	}
	resp, report, err := t.exchange(ctx, u, header, maxBody)
	if err != nil {
		return nil, err
	}
	if err := report.fault(u); err != nil && report.origin.IsValid() {
		return nil, wastedError{err, int64(len(resp.Body))}
	} else if err != nil {
		return nil, err
	}
	// Behind a parent, or from Squid's cache, the origin may be at any address that the guard allows.
	resp.Intranet = t.Guard.opensIntranet()
	if report.origin.IsValid() {
		resp.Intranet = t.Guard.Intranet(report.origin)
	}
	return resp, nil
}

// Confirm returns an error unless Squid has the lines. Its request cannot leave Squid, and names no host to look up.
func (t *ThroughSquid) Confirm(ctx context.Context) error {
	header := http.Header{"Cache-Control": {"only-if-cached"}}
	_, _, err := t.exchange(ctx, "http://127.0.0.1/", header, maxBody)
	return err
}

// report is what Squid says that it did with a request.
type report struct {
	passed    bool
	errorPage string // An example is ERR_DNS_FAIL.
	origin    netip.Addr
	requested string // requested is the URL after any rewriting. Squid may have cut off its query.
	rewritten string // rewritten is the whole URL that the rewriter gave, or "-".
}

func (t *ThroughSquid) exchange(ctx context.Context, u weburl.URL, header http.Header, maxBody int) (*Response, report, error) {
	marked := http.Header{FetchField: {"1"}, "Via": {accesslog.Via}}
	maps.Copy(marked, header)
	resp, err := t.Client.GetUpTo(ctx, u, marked, maxBody)
	if err != nil {
		return nil, report{}, err
	}
	words := strings.Fields(resp.Header.Get(ReportField))
	delete(resp.Header, ReportField)
	t.confirmed.Store(len(words) == 5)
	if len(words) != 5 {
		return nil, report{}, ErrNoLines
	}
	r := report{passed: words[0] != "-", requested: words[3], rewritten: words[4]}
	r.errorPage, _, _ = strings.Cut(resp.Header.Get("X-Squid-Error"), " ")
	if strings.HasSuffix(words[1], "HIER_DIRECT") {
		r.origin, _ = netip.ParseAddr(words[2])
	}
	return resp, r, nil
}

// fault returns an error unless the response is the origin's answer for u.
func (r report) fault(u weburl.URL) error {
	same := func(text string, u weburl.URL) bool {
		key, _ := weburl.Key(text)
		return weburl.Unescape(string(key)) == weburl.Unescape(string(u))
	}
	withoutQuery := u[:strings.IndexByte(string(u), '?')+1]
	switch {
	case !r.passed || strings.HasSuffix(r.errorPage, "_DENIED") || r.errorPage != "" && !strings.HasPrefix(r.errorPage, "ERR_"):
		return ErrBlocked
	case r.errorPage == "ERR_TOO_BIG":
		return ErrTooLarge
	case r.errorPage == "ERR_SECURE_CONNECT_FAIL":
		return &tls.CertificateVerificationError{Err: errors.New("no secure connection could be made by Squid")}
	case r.errorPage != "":
		return fmt.Errorf("no response reached Squid: %s", r.errorPage)
	case r.rewritten != "-" && !same(r.rewritten, u), !same(r.requested, u) && (withoutQuery == "" || !same(r.requested, withoutQuery)):
		return ErrBlocked
	default:
		return nil
	}
}
