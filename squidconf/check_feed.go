package squidconf

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// feed returns the access_log line that sends the feed, or zero.
func (k *checker) feed() directive {
	for _, d := range k.have.named("access_log") {
		remote := strings.HasPrefix(d.arg(0), "tcp:") || strings.HasPrefix(d.arg(0), "udp:")
		tagged := strings.Contains(k.format(d), accesslog.FeedTag(1)) || strings.Contains(k.format(d), accesslog.FeedTag(2))
		if remote && (d.own || endsInPort(d.arg(0), k.node.Feed) || tagged) {
			return d
		}
	}
	return directive{}
}

func (k *checker) buffering() {
	k.fault(k.have.on("buffered_logs"), k.have.last("buffered_logs"), "buffered_logs holds the feed's lines back", "Turn it off")
}

func (k *checker) log() {
	logs := k.have.named("access_log")
	i := slices.IndexFunc(logs, k.feed().is)
	if i < 0 {
		k.report(true, directive{}, "no access_log sends catalyst its feed at "+k.node.Feed.String()+
			", so it misses the pages that are hits in Squid", regenerate)
		return
	}
	d := logs[i]
	cure := "Use `access_log tcp://" + k.node.Feed.String() + "`"
	k.fault(strings.HasPrefix(d.arg(0), "udp:"), d, "the feed uses udp://, which holds lines back", cure)
	k.fault(!endsInPort(d.arg(0), k.node.Feed), d, "the feed goes to the wrong port, "+d.arg(0), cure)
	k.fault(d.option("on-error") != "drop", d, "the feed lacks on-error=drop, so Squid dies when catalyst is away", "Add on-error=drop")
	version := feedVersion(k.format(d))
	k.warn(version > 0 && version < accesslog.FeedVersion, d,
		"the feed does not say which cookies are harmless, so less is prefetched for clients with cookies", regenerate)
	if version == accesslog.FeedVersion {
		k.cookieNote(d)
	}
	k.fault(version == 0, d,
		`the feed's logformat is not the one that catalyst reads (for one, %ru drops the query that "%>ru" keeps)`, regenerate)
	k.warn(i == 0 && len(logs) > 1 && k.have.logsICP(), d,
		"Squid writes ICP queries to its first access_log alone, and that is the feed, so your own log lacks them",
		"Move "+logs[min(1, len(logs)-1)].at()+" above catalyst's lines, or set `log_icp_queries off`")
	k.buffering()
	for _, none := range logs[:i].where(func(d directive) bool { return d.arg(0) == "none" }) {
		k.report(k.have.evaluate("").rule(none) == always, none, "`access_log none` keeps the requests that it matches from the feed",
			"Move the feed above it")
	}
}

// feedVersion returns the version of the feed that a logformat gives, or zero.
func feedVersion(format string) int {
	for v := accesslog.FeedVersion; v > 0; v-- {
		for route := range accesslog.ThroughHelper + 1 {
			if format == accesslog.FeedFormat(v, route) {
				return v
			}
		}
	}
	return 0
}

// cookieNote checks that Squid and catalyst have the same list of harmless cookies.
func (k *checker) cookieNote(feed directive) {
	at, patterns := feed, []string(nil)
	ofRequests := func(d directive) bool { return d.arg(0) == accesslog.CookieNote && d.arg(1) != accesslog.SetsHarmless }
	for _, note := range k.have.named("note").where(ofRequests) {
		for acls := k.have.acls(note); len(acls) > 0; acls = acls[1:] {
			if at = acls[0]; at.arg(1) == "all-of" {
				acls = append(acls, k.have.acls(directive{args: at.values()})...)
			} else {
				patterns = append(patterns, at.arg(3))
			}
		}
	}
	k.warn(!slices.Equal(patterns, k.harmless), at,
		"Squid's list of harmless cookies is not catalyst's, so some prefetches are wasted or missed", regenerate)
}

func endsInPort(target string, a config.Address) bool {
	return strings.HasSuffix(target, ":"+strconv.Itoa(a.Port))
}

// format returns the specification of a log's format.
func (k *checker) format(log directive) string {
	name := cmp.Or(log.option("logformat"), log.arg(1))
	for _, d := range k.have.named("logformat") {
		if words := strings.Fields(d.text); d.arg(0) == name && len(words) > 2 {
			return strings.Join(words[2:], " ")
		}
	}
	return ""
}
