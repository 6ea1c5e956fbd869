package request

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
)

const maxRetryAfter = 24 * time.Hour

// Result is how a fetch ended.
type Result struct {
	Status     int           // Status is zero if there was no response.
	Why        reason.Reason // Why is the reason that nothing was stored.
	RetryAfter time.Duration
}

// Failed reports whether the result counts against the health of its host.
func (r Result) Failed() bool {
	return r.Status >= http.StatusInternalServerError || r.Status == http.StatusForbidden || r.Status == http.StatusProxyAuthRequired ||
		r.Why == reason.Failed || r.Why == reason.Timeout || r.Why == reason.Certificate
}

// RetryAfter returns the wait that an error response asks for, in seconds or as a date.
func RetryAfter(status int, h http.Header, now time.Time) time.Duration {
	if status < http.StatusBadRequest {
		return 0
	}
	text := strings.TrimSpace(h.Get("Retry-After"))
	if n, err := strconv.ParseUint(text, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(n)*time.Second, maxRetryAfter)
	}
	then, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date // The origin's clock may differ from ours.
	}
	return min(max(then.Sub(now), 0), maxRetryAfter)
}

// Reach says whether a request got through to its origin, and so whether the uplink works.
type Reach uint8

// These are the values of Reach.
const (
	NotSent Reach = iota
	Answered
	Unanswered
)

// Outcome is what came of a request spec.
type Outcome struct {
	Result
	Bytes   int64               // Bytes is the size of the body received.
	Links   *pagelinks.List     // Links is nil if there is nothing to follow.
	Expires httpcache.Timestamp // Expires is zero if the response is not fresh.
	Meta    httpcache.Meta      // Meta describes the object that was admitted.
	Shared  bool                // The serve-once copy may go to several clients, once each.
	ETag    string              // ETag is the strong ETag of a page that catalyst fetched.
	Varies  bool                // Squid's copy has a Vary field.
	// Unread says why Links is missing or incomplete.
	Unread reason.Reason
	Reach  Reach
}

// Transient reports whether the response reflects a temporary fault or a proxy on the way, and not the URL.
func (o Outcome) Transient() bool {
	return o.Status >= http.StatusInternalServerError || o.Why == reason.Challenge ||
		slices.Contains([]int{http.StatusProxyAuthRequired, http.StatusRequestTimeout, http.StatusTooManyRequests}, o.Status)
}

// Withdraws reports whether a response that was not stored also invalidates older copies. A disk or transfer
// error does not.
func (o Outcome) Withdraws() bool {
	return (httpcache.Conclusive(o.Status) || o.Status == http.StatusNotModified || o.Status == http.StatusPartialContent) &&
		!slices.Contains([]reason.Reason{reason.Challenge, reason.StoreDown, reason.Incomplete, reason.Undecodable}, o.Why)
}

// NoResponse returns the outcome of a request that got no response.
func NoResponse(why reason.Reason) Outcome { return Outcome{Result: Result{Why: why}} }

// Failure returns the outcome of a fetch that gave no response.
func Failure(err error) Outcome {
	out := failure(err)
	out.Bytes = httpclient.Wasted(err)
	return out
}

func failure(err error) Outcome {
	_, certificate := errors.AsType[*tls.CertificateVerificationError](err)
	network, _ := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, fetcher.ErrOverload):
		return NoResponse(reason.Overload)
	case errors.Is(err, fetcher.ErrRefused):
		return NoResponse(reason.Address)
	case errors.Is(err, httpclient.ErrBlocked):
		return NoResponse(reason.SquidRefused)
	case errors.Is(err, httpclient.ErrNoLines):
		return NoResponse(reason.NoLines)
	case errors.Is(err, fetcher.ErrNoRange):
		return NoResponse(reason.NoRange)
	case errors.Is(err, fetcher.ErrTooLarge):
		return NoResponse(reason.TooLarge)
	case errors.Is(err, context.DeadlineExceeded) || network != nil && network.Timeout():
		return unreached(reason.Timeout)
	case errors.Is(err, fetcher.ErrIncomplete):
		return NoResponse(reason.Incomplete)
	case certificate:
		return NoResponse(reason.Certificate)
	default:
		return unreached(reason.Failed)
	}
}

func unreached(why reason.Reason) Outcome {
	out := NoResponse(why)
	out.Reach = Unanswered
	return out
}

// ReachOf returns what a fetch shows of the uplink.
func ReachOf(resp *fetcher.Response, err error) Reach {
	if err != nil {
		return Failure(err).Reach
	}
	// A parent proxy answers for an origin that it cannot reach.
	if resp.Status >= http.StatusBadGateway && resp.Status <= http.StatusGatewayTimeout && len(resp.Header["X-Squid-Error"]) > 0 {
		return Unanswered
	}
	return Answered
}
