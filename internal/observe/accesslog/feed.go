package accesslog

import "strconv"

// FeedVersion is the version of the feed that squidconf sets up. Every earlier one is read too.
const FeedVersion = 2

// HitHeader is the ICAP reply field that marks a hit, so that Squid can log it.
const HitHeader = "X-Catalyst"

// HitNote is the annotation by which Squid says that it served a response which catalyst had loaded.
const HitNote = "catalyst-served"

// HintHeader is the field in which an ICAP reply gives Squid a Link for the response.
const HintHeader = "X-Catalyst-Link"

// RulesHeader is the field in which an ICAP reply gives Squid a Speculation-Rules for the response.
const RulesHeader = "X-Catalyst-Rules"

// RulesPath starts the path, on any listed site, at which the ICAP service answers with speculation rules.
const RulesPath = "/.well-known/catalyst/rules/"

// CookieNote is the annotation by which Squid says that all of a request's cookies are harmless. Failing that, it may
// have the value SetsHarmless.
const CookieNote = "catalyst-cookies"

// SetsHarmless says that the first cookie which the response sets is harmless. Squid's ACLs cannot see any further one.
const SetsHarmless = "sets-harmless"

// These marks tell Squid which cookies need not clear a browser's prefetched pages. Over ICAP, one is a word in the
// request's RulesHeader.
const (
	PlainMark   = "plain"   // The request only reads a page, so a harmless cookie is no sign of a change.
	RenewalMark = "renewal" // Any cookie in the response would only renew the session.
)

// FeedTag returns the word that starts each line in a version of the feed.
func FeedTag(version int) string { return "catalyst" + strconv.Itoa(version) }

// Route is the way by which Squid gets hits for bumped requests. It decides how the feed shows them.
type Route uint8

// These are the routes.
const (
	NoRoute Route = iota
	OverICAP
	ThroughHelper
)

// Column returns the field of the feed that shows a hit by this route. Only a Squid with ICAP can log an ICAP reply.
func (r Route) Column() string {
	return [...]string{`"-"`, `"%{` + HitHeader + `}adapt::<last_h"`, `"%{` + HitNote + `}note"`}[r]
}

// FeedFormat returns the logformat of a version of the feed. Cookies and credentials are logged with a width of zero,
// which shows whether they were sent but never their values.
func FeedFormat(version int, route Route) string {
	format := FeedTag(version) + ` %ts.%03tu %tr %>a %Ss %>Hs %Sh %<st %rm "%>ru" "%<ru" "%mt" %err_code ` + route.Column() +
		` "%{Referer}>h" "%{User-Agent}>h" "%{Accept}>h" "%{Accept-Language}>h" "%{Accept-Encoding}>h"` +
		` "%{Sec-Fetch-Dest}>h" "%{Sec-Purpose}>h" "%{Purpose}>h" "%{X-Moz}>h" "%{Via}>h" "%.0{Cookie}>h" "%.0{Authorization}>h"` +
		` "%{Cache-Control}<h" "%{Expires}<h" "%{Date}<h" "%{Age}<h" "%{Last-Modified}<h" "%{Vary}<h" "%.0{Set-Cookie}<h"`
	if version >= 2 {
		format += ` "%{ETag}<h" "%{Pragma}<h" "%{X-Requested-With}>h" "%{` + CookieNote + `}note"`
	}
	return format
}

// Feed returns the parser of a version of the feed.
func Feed(version int) *Format {
	f, err := Compile(FeedFormat(version, OverICAP))
	if err != nil {
		panic(err)
	}
	return f
}
