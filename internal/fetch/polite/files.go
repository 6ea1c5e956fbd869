package polite

import (
	"errors"
	"mime"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

const (
	maxRedirects = 5 // See RFC 9309, 2.3.1.2.

	// These set how long a file, or a failure to fetch it, is cached.
	shortest   = 10 * time.Minute
	longest    = 24 * time.Hour // See RFC 9309, 2.4.
	adviceLife = 30 * time.Minute
	retry      = 2 * time.Minute
)

// MaxPolicyFile is the size limit for robots.txt and traffic advice, whatever --max-object-size is.
const MaxPolicyFile = 8 << 20

func (c *RobotsCache) fetchRobots(u weburl.URL, redirects int, p *policy, done func()) {
	c.get(u, func(resp *fetcher.Response, err error) {
		if err == nil && httpcache.IsRedirect(resp.Status) && redirects < maxRedirects {
			next, ok := u.Follow(resp.Header.Get("Location"))
			if ok && c.rules().Resource(next) == reason.None {
				c.fetchRobots(next, redirects+1, p, done)
				return
			}
			p.behindLogin = ok
		}
		p.readRobots(resp, err, c.now())
		done()
	})
}

// readRobots allows everything if the file is unavailable (4xx), and nothing
// if it is unreachable (RFC 9309, 2.3.1).
func (p *policy) readRobots(resp *fetcher.Response, err error, now time.Time) {
	if err != nil || resp.Status >= http.StatusInternalServerError || resp.Status == http.StatusTooManyRequests ||
		resp.Status == http.StatusProxyAuthRequired {
		p.unreachable(resp, err, now)
		return
	}
	if resp.Status/100 == 2 {
		text, err := body(resp)
		if err != nil {
			p.unreachable(nil, err, now)
			return
		}
		p.rules = parseRobots(string(text))
	}
	p.keepFor(resp, longest, now)
}

func (p *policy) readAdvice(resp *fetcher.Response, err error, now time.Time) {
	if errors.Is(err, fetcher.ErrTooLarge) { // The site probably answers every URL with some large page.
		p.intranet = true // The address is not known, so the stricter rule applies.
		return
	}
	if err != nil || resp.Status == http.StatusServiceUnavailable || resp.Status == http.StatusTooManyRequests {
		p.unreachable(resp, err, now)
		return
	}
	p.intranet = resp.Intranet // This request follows no redirect, so it went to the origin itself.
	if mediaType, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")); resp.Status/100 == 2 && mediaType == adviceType {
		text, _ := body(resp)
		p.share = parseAdvice(text)
		p.keepFor(resp, adviceLife, now)
	}
}

func body(resp *fetcher.Response) ([]byte, error) {
	return coding.Decode(resp.Body, resp.Header.Get("Content-Encoding"), httpcache.MaxDecoded)
}

// keepFor shortens the policy's life to that of one of its files.
func (p *policy) keepFor(resp *fetcher.Response, life time.Duration, now time.Time) {
	if stated, ok := httpcache.Lifetime(resp.Header, now); ok && resp.Status/100 == 2 {
		life = min(max(stated, shortest), longest)
	}
	if end := now.Add(life); p.why == reason.None && (p.expires.IsZero() || end.Before(p.expires)) {
		p.expires = end
	}
}

// unreachable allows nothing until it is time to ask again.
func (p *policy) unreachable(resp *fetcher.Response, err error, now time.Time) {
	why, wait := reason.Unreachable, retry
	if err == nil {
		if asked := request.RetryAfter(resp.Status, resp.Header, now); asked > 0 {
			why, wait = reason.RetryAfter, asked
		}
	} else if cause := request.Failure(err).Why; cause == reason.Address || cause == reason.Certificate || cause == reason.SquidRefused {
		why, wait = cause, shortest
	} else if cause == reason.Overload || cause == reason.NoLines {
		why, wait = cause, time.Second
	}
	if end := now.Add(wait); p.why == reason.None || end.After(p.expires) {
		p.why, p.expires = why, end
	}
}
