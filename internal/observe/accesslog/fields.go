package accesslog

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// setter puts a field's text, which is never Squid's "-", into a record.
type setter func(r *Record, text string) error

// codes returns the setters of the fields that catalyst uses, by logformat code. The key for a header is its code, a
// space and its name in lower case, as in ">h referer".
func codes() map[string]setter {
	text := func(field func(*Record) *string) setter {
		return func(r *Record, text string) error { *field(r) = text; return nil }
	}
	flag := func(field func(*Record) *bool) setter {
		return func(r *Record, _ string) error { *field(r) = true; return nil }
	}
	number := func(set func(*Record, int64)) setter {
		return func(r *Record, text string) error {
			n, err := strconv.ParseUint(text, 10, 40)
			set(r, int64(n))
			return err
		}
	}
	method := text(func(r *Record) *string { return &r.Method })
	target := text(func(r *Record) *string { return &r.Target })
	purpose := text(func(r *Record) *string { return &r.Purpose })
	contentType := text(func(r *Record) *string { return &r.ContentType })
	status := number(func(r *Record, n int64) { r.Status = int(n) })
	return map[string]setter{
		"ts": number(func(r *Record, n int64) { r.Time = time.Unix(n, int64(r.Time.Nanosecond())) }),
		"tu": number(func(r *Record, n int64) { r.Time = r.Time.Add(time.Duration(n) * time.Millisecond) }),
		"tS": setSeconds, "tr": setElapsed, ">a": setClient, ">A": setClient,
		">Hs": status, "Hs": status,
		"<st": number(func(r *Record, n int64) { r.Size = n }),
		// The total size and a forwarded address stand in only where the log has nothing better.
		"st":                 number(func(r *Record, n int64) { r.Size = cmp.Or(r.Size, n) }),
		">h x-forwarded-for": setForwardedClient, ">h x-real-ip": setForwardedClient, ">h true-client-ip": setForwardedClient,
		">h x-client-ip": setForwardedClient, ">h client-ip": setForwardedClient, ">h cf-connecting-ip": setForwardedClient,
		"rm": method, ">rm": method, "ru": target, ">ru": target,
		"<ru":      text(func(r *Record) *string { return &r.Rewritten }),
		"Ss":       text(func(r *Record) *string { return &r.Result }),
		"Sh":       text(func(r *Record) *string { return &r.Hierarchy }),
		"err_code": text(func(r *Record) *string { return &r.Error }),
		"mt":       contentType, "<h content-type": contentType,

		"<last_h " + strings.ToLower(HitHeader): flag(func(r *Record) *bool { return &r.ByICAP }),
		"note " + HitNote:                       flag(func(r *Record) *bool { return &r.ByICAP }),

		">h referer":         text(func(r *Record) *string { return &r.Referer }),
		">h user-agent":      text(func(r *Record) *string { return &r.UserAgent }),
		">h accept":          text(func(r *Record) *string { return &r.Accept }),
		">h accept-language": text(func(r *Record) *string { return &r.AcceptLanguage }),
		">h accept-encoding": text(func(r *Record) *string { return &r.AcceptEncoding }),
		">h sec-fetch-dest":  text(func(r *Record) *string { return &r.Destination }),
		">h sec-purpose":     purpose, ">h purpose": purpose, ">h x-moz": purpose,
		">h via":              text(func(r *Record) *string { return &r.Via }),
		">h cookie":           flag(func(r *Record) *bool { return &r.Cookie }),
		">h authorization":    flag(func(r *Record) *bool { return &r.Authorization }),
		">h x-requested-with": text(func(r *Record) *string { return &r.RequestedWith }),
		"note " + CookieNote: func(r *Record, value string) error {
			r.SetsHarmless, r.HarmlessCookies = value == SetsHarmless, value != SetsHarmless
			return nil
		},

		"<h etag":          text(func(r *Record) *string { return &r.ETag }),
		"<h pragma":        text(func(r *Record) *string { return &r.Pragma }),
		"<h cache-control": text(func(r *Record) *string { return &r.CacheControl }),
		"<h expires":       text(func(r *Record) *string { return &r.Expires }),
		"<h date":          text(func(r *Record) *string { return &r.Date }),
		"<h age":           text(func(r *Record) *string { return &r.Age }),
		"<h last-modified": text(func(r *Record) *string { return &r.LastModified }),
		"<h vary":          text(func(r *Record) *string { return &r.Vary }),
		"<h set-cookie":    flag(func(r *Record) *bool { return &r.SetCookie }),
	}
}

func setSeconds(r *Record, text string) error {
	since, err := time.ParseDuration(text + "s")
	r.Time = time.Unix(0, 0).Add(since)
	return err
}

// setElapsed accepts fractions, and the negative times that Squid writes when its clock steps.
func setElapsed(r *Record, text string) (err error) {
	r.Elapsed, err = time.ParseDuration(text + "ms")
	r.Elapsed = max(r.Elapsed, 0)
	return err
}

// setClient reads the client's address. A client that is logged by name gets a private address derived from that name.
func setClient(r *Record, text string) error {
	addr, err := parseClient(text)
	if err != nil {
		if text == "" || strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`:=/|"[`, c) }) {
			return errors.New("not an address or a name")
		}
		sum := sha256.Sum256([]byte(text))
		sum[0] = 0xfd
		addr, r.ClientNamed = netip.AddrFrom16([16]byte(sum[:])), true
	}
	r.Client = addr.Unmap().WithZone("")
	return nil
}

// setForwardedClient takes the first address of a field such as X-Forwarded-For, unless the client is known. A client can put
// any text there.
func setForwardedClient(r *Record, text string) error {
	first, _, _ := strings.Cut(text, ",")
	if addr, err := parseClient(strings.TrimSpace(first)); err == nil && !r.Client.IsValid() {
		r.Client = addr.Unmap().WithZone("")
	}
	return nil
}

// parseClient reads an address, which may be in brackets or have a port.
func parseClient(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err == nil {
		return addr, nil
	}
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr(), nil
	}
	if name, port, found := strings.Cut(text, "#"); found && port != "" { // BIND and some filters write the port so.
		text = name
	}
	return netip.ParseAddr(strings.Trim(text, "[]"))
}
