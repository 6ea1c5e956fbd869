package media

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// keySuffix makes the key of a prefix. No request has a fragment, so a prefix can never be taken for the whole file.
const keySuffix = "#lead"

// life is how long a prefix is served. It is short because a player fails if the file changes meanwhile.
const life = 3 * time.Minute

// firstFlight is how much of a body can arrive with its head (RFC 6928), and so says nothing of the bandwidth.
const firstFlight = 14_600

// Key returns the URL under which the prefix of u is stored.
func Key(u weburl.URL) weburl.URL { return u + keySuffix }

// admit returns the object to store for the response to a range from zero. Took is the body's transfer time.
func admit(x httpcache.Exchange, took time.Duration) (*httpcache.Object, file, reason.Reason) {
	var last, size int64
	_, err := fmt.Sscanf(x.Header.Get("Content-Range"), "bytes 0-%d/%d", &last, &size)
	switch {
	case x.Status != http.StatusPartialContent:
		return nil, file{}, reason.Status
	case err != nil || last >= size || len(x.Body) == 0 || x.Header.Get("Content-Encoding") != "":
		return nil, file{}, reason.NoRange
	case last+1 != int64(len(x.Body)):
		return nil, file{}, reason.Incomplete
	case condition(x.Header) == "":
		return nil, file{}, reason.NoValidator
	}
	x.URL, x.Status, x.Unframed = Key(x.URL), http.StatusOK, false
	o, why := httpcache.Admit(x, httpcache.OnceOff)
	if why != reason.None {
		return nil, file{}, why
	}
	o.Expires = min(o.Expires, o.Received.Add(life))
	o.Status, o.Flags = http.StatusPartialContent, o.Flags&^(httpcache.Validator|httpcache.MayGoStale)
	// A browser that kept it would start from the old version even after a reload.
	o.Header.Set("Cache-Control", strings.Join(append([]string{"no-store"}, o.Header["Cache-Control"]...), ", "))
	m := file{Size: size, Bandwidth: float64(max(len(x.Body)-firstFlight, 0)) / max(took, time.Millisecond).Seconds()}
	m.Header, m.Seconds = timing(x.Body, size)
	return o, m, reason.None
}

// condition returns a precondition field that matches only the version with header h, or "" if h has no
// strong validator (RFC 9110, 8.8 and 13.1).
func condition(h http.Header) string {
	const longest = 256
	if tag := h.Get("Etag"); tag != "" {
		if !strings.HasPrefix(tag, `"`) || len(tag) > longest || strings.ContainsFunc(tag, unicode.IsControl) {
			return ""
		}
		return "If-Match: " + tag
	}
	modified, err := http.ParseTime(h.Get("Last-Modified"))
	date, undated := http.ParseTime(h.Get("Date"))
	if err != nil || undated != nil || date.Sub(modified) < time.Minute {
		return ""
	}
	return "If-Unmodified-Since: " + modified.UTC().Format(http.TimeFormat)
}

// isPlayer reports whether a Sec-Fetch-Dest is that of a media element. Nothing
// else tells one from a download, and a browser sends it only over HTTPS.
func isPlayer(destination string) bool { return destination == "audio" || destination == "video" }

// opensPlayback reports whether a request is the first of a player that takes a short
// 206 and asks for the rest. Only Chromium's is known to.
func opensPlayback(r httpcache.Request) bool {
	h := r.Header
	return r.Method == http.MethodGet && slices.Equal(h["Range"], []string{"bytes=0-"}) && len(h["If-Range"]) == 0 &&
		strings.Contains(h.Get("User-Agent"), "Chrome/") && isPlayer(h.Get("Sec-Fetch-Dest"))
}
