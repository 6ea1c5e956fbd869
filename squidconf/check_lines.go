package squidconf

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// UsesHelper reports whether c serves bumped HTTPS through catalyst's helper.
func (c *Config) UsesHelper() bool { return c.helper().file != "" }

// AnswersICP reports whether Squid is meant to answer catalyst's ICP queries.
func (c *Config) AnswersICP() bool { return !c.all().sharesStore() }

func (c *Config) helper() directive {
	return c.all().where(func(d directive) bool { return d.has(helperName) }).last("store_id_program")
}

// prefix returns the prefix of the names in catalyst's lines.
func (c *Config) prefix() string {
	for _, acl := range c.all().named("acl") {
		if name, ok := strings.CutSuffix(acl.arg(0), "_own"); ok && acl.has(ownPattern) {
			return name
		}
	}
	return ""
}

// theirs returns c without catalyst's lines, even if the marks around those have been removed. The settings that
// then remain are of no concern to a policy.
func (c *Config) theirs() *Config {
	prefix := c.prefix()
	return c.without(func(d directive) bool {
		ours := prefix != "" && slices.ContainsFunc(d.args, func(arg string) bool { return hasPrefix(arg, prefix) })
		if d.name == "access_log" { // The admin's own log may use our ACLs.
			ours = prefix != "" && hasPrefix(d.option("logformat"), prefix)
		}
		return d.own || ours || d.has(helperName) || d.has("!all") || strings.Contains(d.arg(0), "Catalyst-")
	})
}

// generated checks the lines for the helper and for --through-squid. They depend on the admin's own rules, which may
// have changed since, so it writes them again and compares.
func (k *checker) generated() {
	again := *k.plan
	again.HTTPS = k.config.UsesHelper()
	w := newWriter(&again, k.config, k.config.theirs(), k.config.prefix())
	w.helped = again.HTTPS
	k.obstacles(w)
	if !w.helped && !k.ThroughSquid {
		return
	}
	w.block()
	all := k.config.all()
	find := func(line string) int {
		return slices.IndexFunc(all, func(d directive) bool { return slices.Equal(strings.Fields(d.text), strings.Fields(line)) })
	}
	cure := "Replace catalyst's lines with the output of `catalyst squidconf`, given the flags that serve has"
	if w.helped {
		cure += " and --https"
	}
	for _, line := range w.required {
		if find(line) < 0 {
			k.report(true, directive{}, "catalyst's lines do not fit this file and these settings: the first that is missing is `"+line+"`", cure)
			return
		}
	}
	for _, o := range w.orders {
		k.fault(find(o.ours) > slices.IndexFunc(all, o.theirs.is), o.theirs,
			"this rule comes before `"+o.ours+"`, and the first that matches wins",
			"Move catalyst's lines above this one")
	}
	k.definitionsFirst()
	if w.helped {
		k.helperLines(w)
	}
}

// definitionsFirst checks that catalyst's rules, which repeat the admin's ACLs, come after those are defined.
func (k *checker) definitionsFirst() {
	all, prefix := k.config.all(), k.config.prefix()
	for i, d := range all {
		ours := slices.ContainsFunc(d.args, func(arg string) bool { return hasPrefix(strings.TrimPrefix(arg, "!"), prefix) })
		if !ours || !strings.HasSuffix(d.name, "_access") {
			continue
		}
		for _, term := range d.from(1) {
			name := strings.TrimPrefix(term, "!")
			defines := func(acl directive) bool { return acl.name == "acl" && strings.EqualFold(acl.arg(0), name) }
			if at := slices.IndexFunc(all, defines); at > i && len(all[:i].definitions(name)) == 0 {
				k.report(true, d, "this line names the ACL "+name+" before it is defined, so Squid will not start",
					"Move catalyst's lines below "+all[at].at())
				return
			}
		}
	}
}

func (k *checker) helperLines(w *writer) {
	program := k.config.helper()
	k.fault(!program.has(k.node.ICAP.String()), program, "the helper has the wrong address or port", "Change it to "+k.node.ICAP.String())
	k.fault(k.have.last("store_id_children").option("concurrency") == "", k.have.last("store_id_children"),
		"store_id_children lacks concurrency=, which the helper needs", regenerate+", with --https")
	k.fault(k.have.off("store_id_bypass"), k.have.last("store_id_bypass"),
		"with store_id_bypass off, Squid can exit when the helper is busy", "Remove the line")
	k.fault(!strings.Contains(k.format(k.feed()), accesslog.ThroughHelper.Column()), k.feed(),
		"the feed does not show the helper's hits", regenerate+", with --https")
	for _, parent := range w.have.parents() {
		rules := k.have.list("cache_peer_access " + parent.peerName())
		k.warn(len(rules) == 0 || rules[0].text != w.keptFrom(parent), parent, "a load can go to this parent, and is then wasted",
			"Put `"+w.keptFrom(parent)+"` right after this line")
	}
	k.disk()
}

func (k *checker) disk() {
	k.warn(len(k.have.named("cache_dir")) > 0, k.have.last("cache_dir"),
		"Squid may write to this cache_dir the responses that catalyst loads, including pages that are for one client alone",
		"Nothing can request them. If they must not be on that disk, use --serve-once off")
}
