package squidconf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/config"
)

const (
	beginMark = "# catalyst: begin"
	endMark   = "# catalyst: end"
	// ownPattern matches accesslog.Via. It avoids any character that Squid might want quoted.
	ownPattern = "catalyst..prefetch"
	queryWait  = 50 // queryWait is in milliseconds.
	// maxLine is below the 1,024 bytes that Squid reads at a time on FreeBSD and Alpine, where a longer line is fatal.
	maxLine = 1000
	// maxPattern leaves room for the start of an acl line.
	maxPattern = maxLine - 50
)

// Lines returns what to add to a configuration, each line after a comment that
// says why. With a nil c they are for a Squid with the stock settings.
func Lines(o Options, c *Config) (string, error) {
	p, err := o.parse()
	if err != nil {
		return "", err
	}
	if c == nil {
		c = &Config{processes: make([]directives, 2)}
	}
	w := newWriter(p, c, c, freeName(c.all()))
	if slices.ContainsFunc(c.all(), func(d directive) bool { return d.own }) { // The admin's lines may use the earlier block's names.
		w = newWriter(p, c, c.theirs(), c.prefix())
	}
	w.helped = w.HTTPS && len(w.have.filters()) > 0
	if err := w.refusal(); err != nil {
		return "", err
	}
	w.block()
	where, quoting, err := w.place()
	if err != nil {
		return "", err
	}
	text := w.text.String()
	if quoting {
		text = "\n" + comment("Squid reads no regular expression while this is on.") + "configuration_includes_quoted_values off\n" +
			text + "\n" + comment("This line restores your own setting.") + "configuration_includes_quoted_values on\n"
	}
	text = beginMark + "\n" + comment(w.advice(where)) + text + "\n" + endMark + "\n"
	for line := range strings.Lines(text) {
		if len(line) > maxLine {
			return "", fmt.Errorf("the line that starts `%.60s` would be over %d bytes, which stops Squid on some systems: shorten what it lists",
				line, maxLine)
		}
	}
	return text, nil
}

type writer struct {
	*plan
	whole, config *Config    // whole has any earlier generated lines, and config does not.
	have          directives // have is every line of config.
	name          string     // name is the prefix of every name that we define.
	helped        bool       // Bumped requests are served through the helper, and not over ICAP.

	text     strings.Builder
	notes    []string    // notes go into the advice at the top.
	settings []directive // settings are the single-valued directives written so far. Squid obeys the last of each.
	required []string    // doctor looks for these lines as they are.
	orders   []order
	needed   directives // needed holds the admin's ACLs that must come before our lines.
}

func newWriter(p *plan, whole, theirs *Config, name string) *writer {
	return &writer{plan: p, whole: whole, config: theirs, have: theirs.all(), name: cmp.Or(name, "catalyst")}
}

func (w *writer) route() accesslog.Route {
	switch {
	case w.helped:
		return accesslog.ThroughHelper
	case w.adapts():
		return accesslog.OverICAP
	default:
		return accesslog.NoRoute
	}
}

// block writes all the lines.
func (w *writer) block() {
	w.acls()
	if w.helped || w.ThroughSquid {
		w.closeTunnels()
	}
	w.access()
	if w.ThroughSquid {
		w.through()
	}
	w.sibling()
	w.client()
	w.icpPort()
	switch w.route() {
	case accesslog.ThroughHelper:
		w.helper()
	case accesslog.OverICAP:
		w.icapService()
	case accesslog.NoRoute:
	}
	w.log()
}

// hasPrefix reports whether an argument is a name with our prefix, or refers to one.
func hasPrefix(arg, prefix string) bool {
	arg = strings.ToLower(strings.TrimLeft(strings.TrimPrefix(arg, "name="), "!"))
	return arg == prefix || strings.HasPrefix(arg, prefix+"_")
}

// freeName returns a prefix that no name in the configuration has.
func freeName(have directives) string {
	name := "catalyst"
	for n := 2; slices.ContainsFunc(have, func(d directive) bool {
		return slices.ContainsFunc(d.args, func(arg string) bool { return hasPrefix(arg, name) })
	}); n++ {
		name = fmt.Sprint("catalyst", n)
	}
	return name
}

// line writes a directive, in which @ stands for our prefix.
func (w *writer) line(why, format string, args ...any) {
	w.text.WriteString("\n" + comment(why) + fmt.Sprintf(strings.ReplaceAll(format, "@", w.name), args...) + "\n")
}

func (w *writer) set(why, name, value string) {
	w.settings = append(w.settings, directive{name: name, args: split(value)})
	w.line(why, "%s %s", name, value)
}

// comment wraps text, keeping its line ends.
func comment(text string) (out string) {
	const width = 100
	for paragraph := range strings.SplitSeq(text, "\n") {
		line := "#"
		for word := range strings.SplitSeq(paragraph, " ") {
			if len(line)+len(word) >= width && len(line) > 1 {
				out, line = out+line+"\n", "#"
			}
			line += " " + word
		}
		out += line + "\n"
	}
	return out
}

func (w *writer) acls() {
	w.line("This ACL matches the address that catalyst's requests come from.", "%s", values("acl "+w.name+"_host src", w.sources()))
	w.line("This one matches catalyst's own requests, which Squid must not send back to it.", "acl @_own req_header Via %s", ownPattern)
	w.line("These match requests that have a body.", "acl @_sized req_header Content-Length [1-9]\n"+
		"acl @_chunked req_header Transfer-Encoding .\nacl @_body any-of @_sized @_chunked")
	w.line("A sibling can serve only plain HTTP.", "acl @_http proto HTTP")
	_, barred := w.have.barrier(w.httpSources())
	if w.HTTPS || len(w.listed) > 0 || (w.Warm || w.ThroughSquid) && barred {
		w.line("This ACL matches the HTTPS requests that Squid has decrypted.", "acl @_https proto HTTPS")
	}
	_, probeBarred := w.have.probeBarrier(w.httpSources())
	if w.adapts() || w.ThroughSquid || probeBarred {
		w.line("catalyst fetches and serves only GET requests.", "acl @_get method GET")
	}
	if w.helped || probeBarred {
		w.line("catalyst doctor tests the set-up by asking for this name, which no real site can have.",
			"acl @_probe dstdomain -n %s", accesslog.ProbeHost)
	}
}

// each writes a directive for each node. The callback gets the node and the suffix of its names.
func (w *writer) each(why string, directive func(n config.Node, ending string) string) {
	var lines []string
	for _, n := range w.nodes {
		lines = append(lines, directive(n, ending(n)))
	}
	w.line(why, "%s", strings.ReplaceAll(strings.Join(lines, "\n"), "@", w.name))
}

func ending(n config.Node) string { return strings.TrimSuffix("_"+n.Name, "_") }

func (w *writer) sibling() {
	w.each("Ask catalyst before going out. With proxy-only Squid keeps no copy, so catalyst's rules decide every hit. "+
		"catalyst has no digest and no network database to offer. "+
		"The timeout is 2 s, since Squid counts whole seconds, and a timeout of 1 could end at once.",
		func(n config.Node, ending string) string {
			return fmt.Sprintf("cache_peer %s sibling %d %d proxy-only no-digest no-netdb-exchange connect-timeout=2 name=@%s", n.HTTP.Host,
				n.HTTP.Port, n.ICP.Port, ending)
		})
	rule := func(why, text string) {
		w.each(why, func(_ config.Node, ending string) string { return "cache_peer_access @" + ending + " " + text })
	}
	rule("Do not ask catalyst about its own fetches, which would make a loop.", "deny @_own")
	rule("Squid cannot send a body twice, so after a miss the user would get catalyst's 504.", "deny @_body")
	for _, n := range w.nodes {
		w.excluded("cache_peer_access @" + ending(n))
	}
	rule("Ask it about all other plain HTTP.", "allow @_http")
	rule("Do not ask it about anything else, which it could not serve.", "deny all")
	w.set("Without this, Squid rates each host as near after one request, and stops asking siblings about it.",
		"minimum_direct_rtt", "0")
	w.set("Squid would do the same for a host that is few hops away.", "minimum_direct_hops", "0")
	switch d := w.have.last("icp_query_timeout"); {
	case d.number() > 0:
	case len(w.have.icpPeers()) > 0:
		w.set("Squid's own estimate can be as short as 5 ms, which loses hits. Your other peers keep their longer waits.",
			"minimum_icp_query_timeout", fmt.Sprint(queryWait))
	default:
		w.set("Squid waits this many milliseconds for catalyst's answer, so a frozen catalyst delays a miss by no more than that.",
			"icp_query_timeout", fmt.Sprint(queryWait))
	}
}

// client tells the sibling port what Squid's own request would hide. Behind a filter, the log has the real client while
// the last entry of X-Forwarded-For is the filter.
func (w *writer) client() {
	w.line("This ACL matches the requests that Squid sends to a sibling.", "acl @_to_sibling hier_code SIBLING_HIT")
	w.line("Squid adds max-age=0 to every URL with a query. This field lets catalyst tell that from a user's reload.",
		"acl @_max_age req_header Cache-Control -i max-age\nrequest_header_add %s yes @_to_sibling !@_max_age", httpcache.AddedMaxAge)
	if _, hidden := w.have.hidesClient(); hidden {
		w.line("catalyst cannot take the client from Squid's own X-Forwarded-For. This field goes to siblings alone, and never to a site.",
			"request_header_add X-Forwarded-For \"%%>a\" @_to_sibling")
	}
}

func (w *writer) icpPort() {
	const risk = "Squid before 7.5 can be crashed through this port, and udp_incoming_address would move its DNS socket too. Firewall it"
	existing := w.config.icpPorts()
	ports := slices.Clone(existing)
	for i := range ports {
		if ports[i] == 0 || slices.Contains(ports[:i], ports[i]) {
			ports[i] = cmp.Or(ports[0], w.squidICP.Port)
			for slices.Contains(ports[:i], ports[i]) || i > 0 && (slices.ContainsFunc(w.nodes,
				func(n config.Node) bool { return n.ICP.Port == ports[i] }) || slices.Contains(existing[i+1:], ports[i])) {
				ports[i]++
			}
		}
	}
	rules := "\n  " + strings.Join(w.firewall(ports), "\n  ")
	if existing[0] == 0 {
		w.set("Squid sends no query without an ICP port of its own. "+risk+":"+rules, "icp_port", fmt.Sprint(ports[0]))
		w.set("Keep catalyst's queries out of the access log.", "log_icp_queries", "off")
	} else {
		w.text.WriteString("\n" + comment(fmt.Sprintf("Your ICP port %d is kept, so serve needs --squid-icp %s. %s, "+
			"after allowing your other peers:%s",
			ports[0], config.Address{Host: w.squidICP.Host, Port: ports[0]}, risk, rules)))
	}
	for i := 1; i < len(ports); i++ {
		if ports[i] != existing[i] {
			w.settings = append(w.settings, directive{name: "icp_port", args: []string{fmt.Sprint(ports[i])}})
			w.line("Workers that share an ICP port get each other's replies.", "if ${process_number} = %d\nicp_port %d\nendif", i+1, ports[i])
		}
	}
	if w.have.sharesStore() {
		w.exempt("With workers or a rock store, Squid logs a bug for each ICP query about what it holds. catalyst asks over HTTP instead.",
			"icp_access", "deny @_host")
	} else {
		w.line("Let catalyst ask what Squid holds, so that it fetches nothing twice.", "icp_access allow @_host")
	}
}

// access lets in those of catalyst's requests that the admin's rules would refuse.
func (w *writer) access() {
	if barrier, barred := w.have.probeBarrier(w.httpSources()); barred {
		w.ahead("Your rules would refuse the test request of catalyst doctor, so this line lets it in.",
			"http_access", barrier, "allow @_host @_get @_probe")
	}
	barrier, barred := w.have.barrier(w.httpSources())
	if !barred {
		return
	}
	w.line("This ACL matches a request that Squid may answer only from its cache.", "acl @_cached req_header Cache-Control ^only-if-cached$")
	w.ahead("catalyst has no login, so this line lets it read opened pages from Squid's cache without one.", "http_access", barrier.directive,
		"allow @_host @_own @_get @_cached")
	if w.Warm {
		w.ahead("With --warm, catalyst fetches https through Squid. These are your rules on destinations, which apply to that too.",
			"http_access", barrier.directive, w.withoutLogin("@_host @_own @_https @_get")...)
	}
}
