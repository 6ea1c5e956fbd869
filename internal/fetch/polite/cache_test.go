package polite

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

func TestWhatASiteAllowsAndForHowLong(t *testing.T) {
	type site = map[string]*fetcher.Response
	reply := func(status int, field, body string) *fetcher.Response {
		name, value, _ := strings.Cut(field, ": ")
		return &fetcher.Response{Status: status, Header: http.Header{name: {value}}, Body: []byte(body)}
	}
	const file, advice, declines = "/robots.txt", "/.well-known/traffic-advice", `[{"user_agent":"prefetch-proxy","disallow":true}]`
	forbids := reply(200, "", "User-agent: *\nDisallow: /p")
	for name, c := range map[string]struct {
		site  site
		want  Permission
		lasts time.Duration
	}{
		"no files":         {site{}, Permission{}, longest},
		"forbidden file":   {site{file: reply(403, "", "")}, Permission{}, longest},
		"disallowed":       {site{file: forbids}, Permission{Why: reason.Robots}, longest},
		"redirected":       {site{file: reply(301, "Location: /r.txt", ""), "/r.txt": forbids}, Permission{Why: reason.Robots}, longest},
		"refused redirect": {site{file: reply(302, "Location: /logout", "")}, Permission{Why: reason.Unreachable, BehindLogin: true}, retry},
		"parent's 407":     {site{file: reply(407, "", "")}, Permission{Why: reason.Unreachable}, retry},
		"redirect loop":    {site{file: reply(301, "Location: "+file, "")}, Permission{}, longest},
		"delay": {site{file: reply(200, "Cache-Control: max-age=3600", "User-agent: *\nCrawl-delay: 2")},
			Permission{Gap: 2 * time.Second}, time.Hour},
		"server error":    {site{file: reply(500, "", "")}, Permission{Why: reason.Unreachable}, retry},
		"Retry-After":     {site{file: reply(429, "Retry-After: 3600", "")}, Permission{Why: reason.RetryAfter}, time.Hour},
		"private address": {site{file: nil, advice: nil}, Permission{Why: reason.Address}, shortest},
		"advice":          {site{advice: reply(200, "Content-Type: "+adviceType, declines)}, Permission{Why: reason.TrafficAdvice}, adviceLife},
		"advice as text":  {site{advice: reply(200, "Content-Type: text/plain", declines)}, Permission{}, longest},
	} {
		now := time.Unix(1e9, 0)
		var later []func()
		d := NewRobotsCache(func() time.Time { return now }, func(u weburl.URL, done func(*fetcher.Response, error)) {
			later = append(later, func() {
				switch resp, listed := c.site[u.Path()]; {
				case !listed:
					done(reply(404, "", ""), nil)
				case resp == nil:
					done(nil, fetcher.ErrRefused)
				default:
					done(resp, nil)
				}
			})
		}, func() *pagelinks.Rules { return pagelinks.NewRules(pagelinks.RulesConfig{}) })
		var got []Permission
		for range 2 {
			d.Fetch("http://a.test/page", func(a Permission) { got = append(got, a) })
		}
		assert.Len(t, later, 2, "one fetch of each file")
		for ; len(later) > 0; later = later[1:] {
			later[0]()
		}
		assert.Equal(t, []Permission{c.want, c.want}, got, name)
		now = now.Add(c.lasts - 1)
		_, before := d.Lookup("http://a.test/page")
		now = now.Add(1)
		_, after := d.Lookup("http://a.test/page")
		assert.True(t, before && !after, name)

		now = now.Add(-1)
		d.ForgetFailures()
		_, kept := d.Lookup("http://a.test/page")
		assert.Equal(t, c.want.Why != reason.Unreachable && c.want.Why != reason.Address, kept, name)
	}
}
