package squidconf

import (
	"cmp"
	"errors"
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
	// maxPattern is below the 8,192 bytes at which Squid cuts a line.
	maxPattern = 8000
)

// Lines returns what to add to a configuration, each line after a comment that
// says why. With a nil c they are for a Squid with the stock settings.
func Lines(o Options, c *Config) (string, error) {
	p, err := o.parse()
	if err != nil {
		return "", err
	}
	w := &writer{plan: p, whole: c}
	if c == nil {
		w.whole = &Config{processes: make([]directives, 2)}
	}
	w.config = w.whole.withoutGenerated()
	w.have = w.config.all()
	if err := w.refusal(); err != nil {
		return "", err
	}
	w.name = freeName(w.have)
	where, quoting := w.place()
	if quoting {
		w.line("Squid reads no regular expression while this is on.", "configuration_includes_quoted_values off")
	}
	w.acls()
	w.sibling()
	w.client()
	w.icpPort()
	w.access()
	w.log()
	if w.adapts() {
		w.icapService()
	}
	if quoting {
		w.line("Back to your setting.", "configuration_includes_quoted_values on")
	}
	return beginMark + "\n" + comment(w.advice(where)) + w.text.String() + "\n" + endMark + "\n", nil
}

type writer struct {
	*plan
	whole, config *Config    // whole has any earlier generated lines, and config does not.
	have          directives // have is every line of config.
	name          string     // name is the prefix of every name that we define.
	text          strings.Builder
	settings      []directive // settings are the single-valued directives written so far. Squid obeys the last of each.
}

func (w *writer) refusal() error {
	flag, instead := "--https", "Use --warm instead, here and on serve: it fetches through Squid and its filters"
	if w.Hints {
		flag, instead = "--hints", "Leave it out"
	} else if len(w.listed) > 0 {
		flag, instead = "--speculate", "Leave it out"
	}
	switch filters := w.have.filters(); {
	case w.nodes[0].ICP.Host != w.nodes[0].HTTP.Host:
		return fmt.Errorf("--http and --icp name the hosts %s and %s, but a cache_peer has one: give both the same", w.nodes[0].HTTP.Host, w.nodes[0].ICP.Host)
	case !w.adapts():
		return nil
	case w.Warm && w.HTTPS:
		return errors.New("--https and --warm are two ways to the same end: choose one")
	case w.config.path == "":
		return errors.New(flag + " must first check squid.conf for content filters: give --squid-conf FILE")
	case len(filters) > 0:
		var places []string
		for _, d := range filters {
			places = append(places, d.at()+" has "+split(d.text)[0])
		}
		return fmt.Errorf("refusing %s: %s, which a response given through ICAP would bypass. %s", flag, strings.Join(places, " and "), instead)
	default:
		return nil
	}
}

// freeName returns a prefix that no name in the configuration has.
func freeName(have directives) string {
	name := "catalyst"
	for n := 2; slices.ContainsFunc(have, func(d directive) bool {
		return slices.ContainsFunc(d.args, func(arg string) bool {
			arg = strings.ToLower(strings.TrimPrefix(arg, "name="))
			return arg == name || strings.HasPrefix(arg, name+"_")
		})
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
	w.line("Where catalyst's requests come from.", "acl @_host src %s", strings.Join(w.sources(), " "))
	w.line("Its own requests, which must not be sent back to it.", "acl @_own req_header Via %s", ownPattern)
	w.line("Requests with a body.", "acl @_sized req_header Content-Length [1-9]\nacl @_chunked req_header Transfer-Encoding .\nacl @_body any-of @_sized @_chunked")
	w.line("A sibling can serve only plain HTTP.", "acl @_http proto HTTP")
	_, barred := w.have.barrier(w.httpSources())
	if w.HTTPS || len(w.listed) > 0 || w.Warm && barred {
		w.line("Requests that Squid has decrypted.", "acl @_https proto HTTPS")
	}
	if w.adapts() || barred {
		w.line("catalyst deals in GET alone.", "acl @_get method GET")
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
		"catalyst has no digest and no network database to offer. A timeout of 1 can end at once, and mark it dead.", func(n config.Node, ending string) string {
		return fmt.Sprintf("cache_peer %s sibling %d %d proxy-only no-digest no-netdb-exchange connect-timeout=2 name=@%s", n.HTTP.Host, n.HTTP.Port, n.ICP.Port, ending)
	})
	rule := func(why, text string) {
		w.each(why, func(_ config.Node, ending string) string { return "cache_peer_access @" + ending + " " + text })
	}
	rule("No loop when catalyst fetches through Squid.", "deny @_own")
	rule("Squid cannot send a body twice, so after a miss the user would get catalyst's 504.", "deny @_body")
	rule("Ask it about plain HTTP.", "allow @_http")
	rule("Nothing else could be a hit.", "deny all")
	w.set("Or else Squid rates each host as near after one request, and stops asking siblings.", "minimum_direct_rtt", "0")
	w.set("The same, by hops.", "minimum_direct_hops", "0")
	switch d := w.have.last("icp_query_timeout"); {
	case d.number() > 0:
	case len(w.have.icpPeers()) > 0:
		w.set("Squid's own estimate can be as short as 5 ms, which loses hits. Your other peers keep their longer waits.",
			"minimum_icp_query_timeout", fmt.Sprint(queryWait))
	default:
		w.set("Milliseconds to wait for catalyst: the most that a miss can lose while it is frozen.", "icp_query_timeout", fmt.Sprint(queryWait))
	}
}

// client tells the sibling port what Squid's own request would hide. Behind a filter, the log has the real client while
// the last entry of X-Forwarded-For is the filter.
func (w *writer) client() {
	w.line("Requests that go to a sibling.", "acl @_to_sibling hier_code SIBLING_HIT")
	w.line("Squid adds max-age=0 to every URL with a query. This field lets catalyst tell that from a user's reload.",
		"acl @_max_age req_header Cache-Control -i max-age\nrequest_header_add %s yes @_to_sibling !@_max_age", httpcache.AddedMaxAge)
	if w.have.followsForwardedFor() {
		w.line("Squid takes the client from X-Forwarded-For, so tell siblings which one it took.",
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
			for slices.Contains(ports[:i], ports[i]) || i > 0 && (slices.ContainsFunc(w.nodes, func(n config.Node) bool { return n.ICP.Port == ports[i] }) || slices.Contains(existing[i+1:], ports[i])) {
				ports[i]++
			}
		}
	}
	rules := "\n  " + strings.Join(w.firewall(ports), "\n  ")
	if existing[0] == 0 {
		w.set("Squid sends no query without an ICP port of its own. "+risk+":"+rules, "icp_port", fmt.Sprint(ports[0]))
		w.set("Keep catalyst's queries out of the access log.", "log_icp_queries", "off")
	} else {
		w.text.WriteString("\n" + comment(fmt.Sprintf("Your ICP port %d is kept, so serve needs --squid-icp %s. %s, after allowing your other peers:%s",
			ports[0], config.Address{Host: w.squidICP.Host, Port: ports[0]}, risk, rules)))
	}
	for i := 1; i < len(ports); i++ {
		if ports[i] != existing[i] {
			w.settings = append(w.settings, directive{name: "icp_port", args: []string{fmt.Sprint(ports[i])}})
			w.line("Workers that share an ICP port get each other's replies.", "if ${process_number} = %d\nicp_port %d\nendif", i+1, ports[i])
		}
	}
	w.line("Let catalyst ask what Squid holds, so that it fetches nothing twice.", "icp_access allow @_host")
}

func (w *writer) access() {
	if _, barred := w.have.barrier(w.httpSources()); !barred {
		return
	}
	w.line("A request that Squid can answer only from its cache.", "acl @_cached req_header Cache-Control ^only-if-cached$")
	w.line("catalyst has no login, and reads opened pages from the cache.", "http_access allow @_host @_own @_get @_cached")
	w.line("The test object of catalyst doctor. The name cannot exist.", "acl @_probe dstdomain -n %s", accesslog.ProbeHost)
	w.line("doctor has no login either.", "http_access allow @_host @_get @_probe")
	if w.Warm {
		w.line("With --warm, catalyst fetches https through Squid.", "http_access allow @_host @_own @_https @_get")
	}
}

func (w *writer) log() {
	if len(w.have.named("access_log")) == 0 {
		w.line("Any access_log line ends Squid's built-in log, so this one keeps it. Leave it out if you have your own.",
			"access_log daemon:/var/log/squid/access.log squid")
	}
	if w.harmless != "" {
		w.line("Marks a request whose cookies are all harmless, so that catalyst prefetches for it as for one with none.",
			"acl @_harmless req_header Cookie %s\nnote %s harmless @_harmless", w.harmless, accesslog.CookieNote)
	}
	w.line("What catalyst is told of each request. It learns whether there were cookies or credentials, never their values.",
		"logformat @_feed %s", accesslog.FeedFormat(accesslog.FeedVersion, w.adapts()))
	w.each("The feed shows catalyst which pages are opened. While it is away, Squid drops the lines and carries on.", func(n config.Node, _ string) string {
		return "access_log tcp://" + n.Feed.String() + " logformat=@_feed on-error=drop buffer-size=1MB"
	})
	own := cmp.Or(w.have.last("access_log").arg(0), "daemon:/var/log/squid/access.log")
	w.text.WriteString("\n" + comment("To keep catalyst's requests out of your own log, move its line below this block, and end it as here:") +
		"#   access_log " + own + " squid !" + w.name + "_own\n")
}
