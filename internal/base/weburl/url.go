package weburl

import (
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/publicsuffix"
)

// MaxLength is the longest URL that Squid accepts.
const MaxLength = 8191

// URL is an http or https URL in the form of a cache key. The host is in lower case without a final dot. There is no
// default port, credentials or fragment. The path and query are byte for byte as requested. Use Key to make one.
type URL string

// Key returns the key for the absolute URL of a request. The path is not normalised, since an origin
// may treat /a/../b and /b differently.
func Key(raw string) (URL, bool) {
	raw, _, _ = strings.Cut(raw, "#")
	scheme, rest, _ := strings.Cut(raw, "://")
	lower := strings.ToLower(scheme)
	if lower != "http" && lower != "https" {
		return "", false
	}
	end := strings.IndexAny(rest, "/?")
	if end < 0 {
		end = len(rest)
	}
	host, ok := canonicalHost(rest[:end], defaultPort(lower))
	target := rest[end:]
	if !ok || strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return "", false
	}
	if !strings.HasPrefix(target, "/") {
		raw = lower + "://" + host + "/" + target
	} else if scheme != lower || host != rest[:end] {
		raw = lower + "://" + host + target
	}
	if len(raw) > MaxLength {
		return "", false
	}
	return URL(raw), true
}

func canonicalHost(authority, implied string) (string, bool) {
	name, port := splitPort(authority)
	if inner, bracketed := strings.CutPrefix(name, "["); bracketed {
		inner, closed := strings.CutSuffix(inner, "]")
		if a, err := netip.ParseAddr(inner); err != nil || !closed || !a.Is6() || a.Zone() != "" {
			return "", false
		}
	} else if name = strings.TrimRight(name, "."); name == "" || len(name) > 253 || strings.ContainsFunc(name, notInName) {
		return "", false
	}
	name = strings.ToLower(name)
	if port == "" {
		return name, true
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return "", false
	}
	port = strconv.FormatUint(n, 10)
	if port == implied {
		return name, true
	}
	return name + ":" + port, true
}

func notInName(r rune) bool { return !isAlphanumeric(r) && r != '.' && r != '-' && r != '_' }

func isAlphanumeric(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
}

func splitPort(authority string) (name, port string) {
	if i := strings.LastIndexAny(authority, ":]"); i >= 0 && authority[i] == ':' {
		return authority[:i], authority[i+1:]
	}
	return authority, ""
}

func defaultPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

// Secure reports whether the scheme is https.
func (u URL) Secure() bool { return strings.HasPrefix(string(u), "https:") }

// Origin returns the scheme and host, as in an Origin header.
func (u URL) Origin() string {
	const skip = len("https://") // A host has at least one byte, so this works for http too.
	return string(u[:skip+strings.IndexByte(string(u[skip:]), '/')])
}

// Host returns the host and any port, as in a Host header.
func (u URL) Host() string {
	if u.Secure() {
		return u.Origin()[len("https://"):]
	}
	return u.Origin()[len("http://"):]
}

// Hostname returns the host without port or brackets.
func (u URL) Hostname() string {
	name, _ := splitPort(u.Host())
	return strings.Trim(name, "[]")
}

// Address returns the host and port to dial.
func (u URL) Address() string {
	scheme, host, _ := strings.Cut(u.Origin(), "://")
	if _, port := splitPort(host); port != "" {
		return host
	}
	return net.JoinHostPort(u.Hostname(), defaultPort(scheme))
}

// Target returns the path and query.
func (u URL) Target() string { return string(u[len(u.Origin()):]) }

// Path returns the path, still percent-encoded.
func (u URL) Path() string {
	path, _, _ := strings.Cut(u.Target(), "?")
	return path
}

// Query returns what follows the question mark, and whether there is one.
func (u URL) Query() (string, bool) {
	_, query, ok := strings.Cut(string(u), "?")
	return query, ok
}

// Site returns the registrable domain, or the host name where there is none.
func (u URL) Site() string {
	name := u.Hostname()
	if site, err := publicsuffix.EffectiveTLDPlusOne(name); err == nil {
		return site
	}
	return name
}

// Unescape decodes percent escapes. It returns s unchanged if any of them is malformed.
func Unescape(s string) string {
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}
