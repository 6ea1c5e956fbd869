package squidconf

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// UsesICAP reports whether c has catalyst's ICAP service.
func (c *Config) UsesICAP(o Options) bool {
	p, err := o.parse()
	return err == nil && slices.ContainsFunc(c.all(), (&checker{node: p.nodes[0]}).ownService)
}

func (k *checker) ownService(d directive) bool {
	return d.name == "icap_service" && (d.own || k.servesAt(d))
}

func (k *checker) servesAt(service directive) bool {
	return slices.ContainsFunc(service.args, func(arg string) bool {
		u, err := url.Parse(arg)
		return err == nil && u.Scheme == "icap" && sameHost(u.Hostname(), k.node.ICAP.Host) && u.Port() == strconv.Itoa(k.node.ICAP.Port)
	})
}

func (k *checker) speculation() {
	if len(k.listed) == 0 {
		return
	}
	const cure = regenerate + ", with the same --speculate"
	k.fault(!k.have.bumps(), directive{}, "catalyst has --speculate, but Squid does not bump, and browsers prefetch only over HTTPS",
		"See docs/squid.md")
	clearing := k.have.named("reply_header_add").where(func(d directive) bool { return strings.Contains(d.text, "prefetchCache") })
	if len(clearing) > 0 {
		k.warn(!strings.Contains(clearing[0].text, "_keeps"), clearing[0],
			"this line has browsers drop their prefetched pages at every beacon and every renewed cookie", cure)
	}
	for _, needed := range [][3]string{
		{"Speculation-Rules", "no reply_header_add gives browsers the rules", "its pages get no rules"},
		{"prefetchCache", "no reply_header_add has browsers drop prefetched pages after a change",
			"a prefetched page of it may be shown after signing out"},
	} {
		lines := k.have.named("reply_header_add").where(func(d directive) bool { return strings.Contains(d.text, needed[0]) })
		if len(lines) == 0 {
			k.fault(true, directive{}, "catalyst has --speculate, but "+needed[1], cure)
			continue
		}
		acls := k.have.acls(directive{args: lines[0].args[1:]}).where(func(acl directive) bool { return acl.arg(1) == "dstdomain" })
		for _, domain := range k.listed {
			includes := func(acl directive) bool {
				return slices.ContainsFunc(acl.values(), func(value string) bool {
					return value[0] == '.' && strings.HasSuffix("."+domain, strings.ToLower(value))
				})
			}
			k.fault(len(acls) > 0 && !slices.ContainsFunc(acls, includes), lines[0], "this line does not cover "+domain+", so "+needed[2], cure)
		}
	}
	guarded := slices.ContainsFunc(k.have.named("miss_access"), func(d directive) bool {
		return slices.ContainsFunc(k.have.acls(d), func(acl directive) bool { return strings.EqualFold(acl.arg(2), "Sec-Speculation-Tags") })
	})
	k.fault(!guarded, k.have.last("miss_access"), "while catalyst is down, an open tab's prefetches go unchecked, and may act for its user",
		"Add the miss_access lines that `catalyst squidconf` gives")
}

func (k *checker) https() {
	services := k.have.where(k.ownService)
	hinting := slices.ContainsFunc(k.have.named("reply_header_add"),
		func(d directive) bool { return strings.Contains(d.text, accesslog.HintHeader) })
	k.fault(k.Hints && !hinting, directive{}, "catalyst has --hints, but no reply_header_add gives them to browsers", regenerate)
	k.warn(!k.have.bumps(), directive{}, "Squid does not bump, so HTTPS passes through tunnels that catalyst cannot help",
		"See docs/decide.md")
	if len(services) == 0 {
		k.warn(k.have.bumps() && !k.Warm && !k.config.UsesHelper(), directive{},
			"Squid bumps HTTPS, but bumped requests never reach a sibling", "Use `catalyst squidconf --https`")
		return
	}
	d := services[0]
	for _, filter := range k.config.theirs().all().filters().where(func(d directive) bool { return !k.ownService(d) }) {
		k.report(true, filter, "responses from catalyst's ICAP service bypass or displace this "+filter.name,
			"Run `catalyst squidconf --https` again, which then gives lines that keep your filters")
	}
	k.fault(!k.servesAt(d), d, "icap_service has the wrong address or port", "Change it to icap://"+k.node.ICAP.String()+"/reqmod")
	k.fault(!slices.Contains([]string{"on", "1"}, d.option("bypass")), d,
		"icap_service lacks bypass=on, so HTTPS fails when catalyst is away", "Add bypass=on")
	k.fault(d.option("on-overload") != "" && d.option("on-overload") != "bypass", d, "requests wait or fail when the ICAP service is busy",
		"Set on-overload=bypass")
	allowing := k.have.named("adaptation_access").where(func(rule directive) bool { return rule.arg(1) == "allow" })
	k.fault(len(allowing) == 0, d, "no adaptation_access sends requests to the ICAP service", regenerate+", with --https")
	for _, rule := range allowing {
		k.fault(!k.spared(rule), rule, "this rule does not depend on a spare service being up, so Squid can crash when catalyst stops",
			regenerate+", with --https")
	}
	for _, needed := range [][2]string{{"icap_enable", "the service is never asked"},
		{"adaptation_send_client_ip", "catalyst cannot tell clients apart"}} {
		name, cost := needed[0], needed[1]
		at := k.have.last(name)
		k.fault(!k.have.on(name), at, name+" is off, so "+cost, "Set `"+name+" on`")
	}
	timeout := k.have.last("icap_io_timeout")
	const cure = "Set `icap_io_timeout 2 seconds`"
	inSeconds := strings.HasPrefix(timeout.arg(1), "second")
	k.fault(timeout.number() < 1 || timeout.number() > 2 || !inSeconds, timeout,
		"a frozen catalyst holds each HTTPS request for all of icap_io_timeout", cure)
	k.fault(timeout.number() == 1 && inSeconds, timeout,
		"an icap_io_timeout of 1 ends at the next tick of Squid's clock, and cuts hits short", cure)
	revival := k.have.last("icap_service_revival_delay")
	k.warn(revival.number() == 0 || revival.number() > 30, revival, "after a restart of catalyst, Squid does without it for minutes",
		"Set `icap_service_revival_delay 30`")
}

// spared reports whether a rule depends on spare services being up. writer.icapService explains why it must.
func (k *checker) spared(rule directive) bool {
	sets := k.have.named("adaptation_service_set").where(func(set directive) bool { return set.arg(0) == rule.arg(0) })
	notes := k.have.acls(rule).where(func(acl directive) bool { return acl.arg(1) == "note" })
	return len(sets) > 0 && len(sets[0].args) > 3 && len(notes) >= 2
}
