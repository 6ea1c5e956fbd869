package squidconf

import (
	"fmt"
	"slices"
	"strings"
)

// advice says where the lines go, and what in the file works against them.
func (w *writer) advice(where string) string {
	words := []string{where + " Then run `squid -k parse` and `squid -k reconfigure`."}
	var against []string
	for _, ours := range w.settings {
		for _, theirs := range w.have.named(ours.name) {
			if !slices.Equal(ours.args, theirs.args) && !slices.Contains(against, theirs.at()) {
				against = append(against, theirs.at())
			}
		}
	}
	if len(against) > 0 {
		words = append(words, "Of two lines for one setting the later wins, so move these above this block: "+strings.Join(against, ", ")+".")
	}
	if w.config.path == "" {
		words = append(words, "Warning: no squid.conf was read, so no filter or other policy was checked.")
	}
	if w.HTTPS && !w.Hints && !w.have.bumps() {
		words = append(words, "Note: this Squid has no ssl_bump rule that decrypts, and tunnelled HTTPS cannot be helped.")
	}
	k := w.checker()
	k.sockets()
	k.routing()
	k.buffering()
	k.policy()
	if w.helped {
		k.disk()
	}
	for _, f := range k.findings {
		words = append(words, fmt.Sprintf("Note: %s: %s. %s.", f.Where, f.Problem, f.Cure))
	}
	return strings.Join(append(words, w.notes...), "\n")
}

// checker returns a checker of the admin's own lines.
func (w *writer) checker() *checker {
	return &checker{plan: w.plan, node: w.nodes[0], config: w.config, have: w.have}
}

// mustFollow reports whether one of the admin's lines has to come after ours.
func (w *writer) mustFollow(d directive) bool {
	return d.name == "icp_access" && d.arg(0) == "deny" || d.name == "access_log" && d.arg(0) == "none" ||
		slices.ContainsFunc(w.orders, func(o order) bool { return o.theirs.is(d) })
}

// place says where the lines go, and whether Squid reads quoted values there. It fails if they would have to come before
// an ACL that they name.
func (w *writer) place() (where string, quoting bool, err error) {
	const quotes = "configuration_includes_quoted_values"
	all := w.whole.all()
	for i, d := range all {
		undefined := all[i:].where(func(later directive) bool { return slices.ContainsFunc(w.needed, later.is) })
		switch {
		case d.own && len(undefined) == 0:
			return "Replace the earlier block in " + d.file + " with these lines." + w.keepICPLog(all[i:]), all[:i].on(quotes), nil
		case d.own || !w.mustFollow(d):
		case len(undefined) > 0:
			var places []string
			for _, acl := range undefined {
				places = append(places, acl.at()+" (acl "+acl.arg(0)+")")
			}
			return "", false, fmt.Errorf("catalyst's lines must come before %s (%s), and they name ACLs that are defined after it. "+
				"Move these above it, and run squidconf again: %s", d.at(), d.text, strings.Join(places, ", "))
		default:
			return fmt.Sprintf("Put these lines directly before %s (%s), since the first rule that matches wins.", d.at(), d.text) +
				w.removeEarlier() + w.keepICPLog(all[i:]), all[:i].on(quotes), nil
		}
	}
	switch {
	case w.config.path == "":
		return "Save these lines as /etc/squid/conf.d/catalyst.conf, or add them to the end of squid.conf. " +
			"They assume stock settings; --squid-conf FILE fits them to yours.", false, nil
	case len(all.named(quotes))+len(w.needed) > 0 || w.keepICPLog(all) != "":
		return "Add these lines to the end of " + w.config.path + "." + w.removeEarlier(), all.on(quotes), nil
	default:
		return "Add these lines to the end of " + w.config.path + ", or save them in a folder that it includes.", false, nil
	}
}

func (w *writer) removeEarlier() string {
	if slices.ContainsFunc(w.whole.all(), func(d directive) bool { return d.own }) {
		return " Remove the earlier block."
	}
	return ""
}

// keepICPLog returns advice to move the admin's first access_log if it follows our lines. Squid would otherwise
// log ICP queries to the feed instead.
func (w *writer) keepICPLog(following directives) string {
	logs := w.have.named("access_log")
	if !w.have.logsICP() || len(logs) == 0 || logs[0].arg(0) == "none" || !slices.ContainsFunc(following, logs[0].is) {
		return ""
	}
	return " Move " + logs[0].at() + " above them, since Squid writes ICP queries to its first access_log alone."
}
