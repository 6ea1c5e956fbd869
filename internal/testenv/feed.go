package testenv

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// FeedLine is a GET that Squid has answered with a 200 from elsewhere.
type FeedLine struct {
	Ended                  time.Time
	Took                   time.Duration
	Client, URL, Hierarchy string
	Size                   int64
	Request, Response      http.Header
	Harmless               bool // All of the request's cookies are harmless.
}

// String returns the line that Squid would send, in version 2 of the feed.
func (l FeedLine) String() string {
	fields := func(h http.Header, names string) (text string) {
		for name := range strings.FieldsSeq(names) {
			value := cmp.Or(h.Get(name), "-")
			if strings.HasSuffix(name, "Cookie") && value != "-" {
				value = ""
			}
			text += " " + strconv.Quote(value)
		}
		return text
	}
	return fmt.Sprintf("catalyst2 %.3f %d %s TCP_MISS 200 %s %d GET %q %[6]q%s - \"-\"%s%s \"-\" %q\n",
		float64(l.Ended.UnixMilli())/1000, l.Took.Milliseconds(), l.Client, l.Hierarchy, l.Size, l.URL, fields(l.Response, "Content-Type"),
		fields(l.Request, "Referer User-Agent Accept Accept-Language Accept-Encoding Sec-Fetch-Dest Sec-Purpose Purpose X-Moz Via Cookie "+
			"Authorization"),
		fields(l.Response, "Cache-Control Expires Date Age Last-Modified Vary Set-Cookie ETag Pragma"),
		map[bool]string{false: "-", true: "harmless"}[l.Harmless])
}
