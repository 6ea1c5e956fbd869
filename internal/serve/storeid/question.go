package storeid

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// Greeting is the first line that each side sends. It carries the version of the questions and answers.
const Greeting = "catalyst helper 1"

// Wait is the answer by which catalyst asks for more time.
const Wait = "WAIT"

// Miss is the answer that leaves a request as it is.
const Miss = "ERR"

// These names are shared with the lines that squidconf writes. Squid 7 wants a helper's notes to end in an underscore.
const (
	// KeyField is the request field that has the key of a load.
	KeyField = "Catalyst-Key"
	// ExpectedField lists the fields that Squid may add to a load, change or remove, or is "*" for any.
	ExpectedField = "Catalyst-Expected"
	// CopyDirective is in the Cache-Control of a loaded response, and tells Squid to restore the real fields.
	CopyDirective = "catalyst-copy"

	LoadNote         = "catalyst_load_"   // LoadNote has the key of a load that catalyst has vouched for.
	MappedNote       = "catalyst_mapped_" // A request with this note has one of catalyst's store IDs.
	CacheControlNote = "catalyst_cc_"
	VaryNote         = "catalyst_vary_"
	RulesNote        = "catalyst_rules_"  // RulesNote has the Speculation-Rules field for the response.
	CookieNote       = "catalyst_cookie_" // CookieNote says what a cookie in the response would mean.

	// VouchWord follows the key in the question by which Squid's external ACL asks whose load it is.
	VouchWord = "vouch"
)

// MaxURL is the length of the longest URL that Squid may ask about. With the widths of the fields, it keeps
// a question under 9,216 bytes, beyond which Squid gives the user a 414.
const MaxURL = 2000

// field is a request field that a question reports, with the most that Squid is to send of it after escaping.
type field struct {
	name  string
	width int
}

// present is the width of a field of which only the presence matters.
const present = 2

const userWidth = 200

// fields returns the fields that a question reports, in order. Squid has no macro that gives a helper them all.
// Changing this list needs a new Greeting, since the list is also in each campus's squid.conf.
func fields() []field {
	return []field{
		{"Cookie", 4000}, {"User-Agent", 400}, {"Accept", 300}, {"Accept-Language", 200}, {"Accept-Encoding", 100},
		{"Referer", 1000}, {"Origin", 300}, {"Sec-Fetch-Dest", 30}, {"Sec-Fetch-Mode", 30}, {"Sec-Fetch-Site", 30},
		{"Sec-Purpose", 50}, {"Purpose", 30}, {"X-Moz", 30}, {"X-Requested-With", 100}, {"Upgrade-Insecure-Requests", 9}, {"Save-Data", 30},
		{"Sec-Speculation-Tags", 80},
		{"Authorization", present}, {"Range", present}, {"Upgrade", present}, {"If-Match", present}, {"If-Unmodified-Since", present},
		{"Cache-Control", present}, {"Pragma", present},
		// Many responses vary by these, though a browser seldom sends them.
		{"Content-Type", present}, {"Access-Control-Request-Method", present}, {"Access-Control-Request-Headers", present},
		{"X-Forwarded-Proto", present}, {"Rsc", present}, {"Next-Router-Prefetch", present}, {"Next-Router-State-Tree", present},
		{"Next-Router-Segment-Prefetch", present},
	}
}

// Extras returns the value of store_id_extras, for a Squid that keeps objects of up to largest bytes in memory.
func Extras(largest int64) string {
	extras := []string{fmt.Sprintf("%d %%>a %%#.%dun %%note{%s} %%.20>rm", largest, userWidth, LoadNote)}
	for _, f := range fields() {
		extras = append(extras, fmt.Sprintf("%%#.%d{%s}>ha", f.width, f.name))
	}
	return strings.Join(extras, " ")
}

// Question is what Squid says of a request.
type Question struct {
	Method, Target string
	Largest        int // Squid keeps no larger object in memory.
	Client         netip.Addr
	User           string // User is empty if the client has not signed in to the proxy.
	Key            string // Key is empty unless the request is a load.
	// Header has the reported fields, as the client sent them. Only the start of some is known.
	Header http.Header
	Cut    bool // The user's name or a field whose value matters was too long to report.
}

// ErrMalformed reports a question that does not follow Extras.
var ErrMalformed = errors.New("the question does not follow store_id_extras")

// ParseQuestion reads the URL and the extras.
func ParseQuestion(line string) (Question, error) {
	const leading = 6
	words, reported := strings.Split(line, " "), fields()
	if len(words) != leading+len(reported) {
		return Question{}, ErrMalformed
	}
	largest, badSize := strconv.Atoi(words[1])
	client, badClient := netip.ParseAddr(words[2])
	if badSize != nil || badClient != nil {
		return Question{}, ErrMalformed
	}
	q := Question{Method: words[5], Target: words[0], Largest: largest, Client: client.Unmap().WithZone(""), Header: http.Header{}}
	value := func(word string, width int) string {
		text, err := url.PathUnescape(word)
		if err != nil || len(word) >= width {
			q.Cut = q.Cut || width != present
			return word
		}
		return text
	}
	if words[3] != "-" {
		q.User = value(words[3], userWidth)
	}
	if words[4] != "-" {
		q.Key = words[4]
	}
	for i, f := range reported {
		if word := words[leading+i]; word != "-" {
			q.Header[f.name] = []string{value(word, f.width)}
		}
	}
	return q, nil
}

// Reports reports whether a question would show that a request has the named field.
func Reports(name string) bool {
	for _, f := range fields() {
		if strings.EqualFold(f.name, name) {
			return true
		}
	}
	return strings.EqualFold(name, "Host")
}

// Note returns one more key and value for an answer, or "" if there is no value.
func Note(name, value string) string {
	if value == "" {
		return ""
	}
	return " " + name + "=" + url.PathEscape(value)
}
