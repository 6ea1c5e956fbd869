package admin

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Everything is the target that covers the whole store. It is not a valid URL or domain.
const Everything = "*"

// Target is what to purge: one URL or one registrable domain. The zero value means everything.
type Target struct {
	URL  weburl.URL
	Site string
}

// ParseTarget reads a URL, a domain or Everything.
func ParseTarget(text string) (Target, error) {
	text = strings.TrimSpace(text)
	if text == Everything {
		return Target{}, nil
	}
	if strings.Contains(text, "://") {
		u, err := weburl.Parse(text)
		return Target{URL: u}, err
	}
	u, err := weburl.Parse("http://" + text)
	if err != nil || u.Target() != "/" {
		return Target{}, fmt.Errorf("%q is neither a domain nor a URL that starts with http:// or https://", text)
	}
	if !strings.ContainsAny(u.Hostname(), ".:") && u.Hostname() != "localhost" {
		return Target{}, fmt.Errorf("%q is not a domain; to purge everything, use --all", text)
	}
	return Target{Site: u.Site()}, nil
}

// Covers reports whether u is to be purged.
func (t Target) Covers(u weburl.URL) bool {
	return t == Target{} || u == t.URL || t.Site != "" && u.Site() == t.Site
}

func (t Target) String() string {
	if t.Site != "" {
		return "the site " + t.Site
	}
	return cmp.Or(string(t.URL), "everything")
}

// Purged is the result of a purge.
type Purged struct {
	What    string `json:"what"`
	Objects int    `json:"objects"`
	// Unerased says why the files may still hold them. They are not served, even after a crash.
	Unerased string `json:"unerased,omitempty"`
}
