package replay

import (
	"fmt"
	"net/http"
	"strings"
	"time"
	"unique"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// fields is what a log says of a response's header. Its dates are relative, so that an origin can send it at
// any time. It must stay small, since one is kept for each of very many URLs.
type fields struct {
	common       unique.Handle[commonFields]
	etag, age    string
	expires      relativeDate
	lastModified relativeDate
}

// commonFields are the fields that many responses share.
type commonFields struct {
	contentType, cacheControl, pragma, vary string
	setsCookie, needsCredentials            bool
}

type relativeDate struct {
	present   bool
	afterDate time.Duration
}

func fieldsOf(r *accesslog.Record) *fields {
	h := r.Header()
	f := &fields{etag: strings.Clone(r.ETag), common: unique.Make(commonFields{
		r.ContentType, h.Get("Cache-Control"), r.Pragma, r.Vary, r.SetsOtherCookie(), r.Authorization,
	})}
	if !r.SquidHit() && !r.CatalystHit() { // A hit's age is the cache's, and not the origin's.
		f.age = strings.Clone(r.Age)
	}
	date, err := http.ParseTime(r.Date)
	if err != nil {
		date = r.Time
	}
	f.expires.afterDate, f.expires.present = httpcache.Lifetime(http.Header{"Expires": h["Expires"]}, date)
	if modified, err := http.ParseTime(r.LastModified); err == nil {
		f.lastModified = relativeDate{true, modified.Sub(date)}
	}
	return f
}

// assumedFields stands in where the log has no headers.
func assumedFields(contentType string, lifetime time.Duration) *fields {
	return &fields{common: unique.Make(commonFields{contentType: contentType, cacheControl: fmt.Sprintf("max-age=%.0f", lifetime.Seconds())})}
}

// response returns what an origin would send to an anonymous client at that time, without a body.
func (f *fields) response(now time.Time) httpcache.Response {
	c := f.common.Value()
	if c.needsCredentials {
		return httpcache.Response{Status: http.StatusUnauthorized}
	}
	date := func(d relativeDate) string {
		if !d.present {
			return ""
		}
		return now.Add(d.afterDate).UTC().Format(http.TimeFormat)
	}
	line := accesslog.Record{
		ContentType: c.contentType, CacheControl: c.cacheControl, Pragma: c.pragma, Vary: c.vary, SetCookie: c.setsCookie,
		ETag: f.etag, Age: f.age, Expires: date(f.expires), LastModified: date(f.lastModified),
	}
	return httpcache.Response{Status: http.StatusOK, Header: line.Header()}
}

// exchangeAt returns an exchange that takes no time, for the cache rules to judge.
func exchangeAt(now time.Time, u weburl.URL, request http.Header, resp httpcache.Response) httpcache.Exchange {
	return httpcache.Exchange{URL: u, ForClient: true, Request: request, Sent: now, Received: now, Response: resp}
}
