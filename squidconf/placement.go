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
	if w.HTTPS && !w.Hints && !w.have.bumps() {
		words = append(words, "Note: this Squid has no ssl_bump rule that decrypts, and tunnelled HTTPS cannot be helped.")
	}
	c := &checker{plan: w.plan, node: w.nodes[0], config: w.config, have: w.have}
	c.sockets()
	c.routing()
	c.client()
	for _, f := range c.findings {
		words = append(words, fmt.Sprintf("Note: %s: %s. %s.", f.Where, f.Problem, f.Cure))
	}
	return strings.Join(words, "\n")
}

// place says where the lines go, and whether Squid reads quoted values there.
func (w *writer) place() (where string, quoting bool) {
	const quotes = "configuration_includes_quoted_values"
	all := w.whole.all()
	barrier, barred := w.have.barrier(w.httpSources())
	for i, d := range all {
		if d.own {
			return "Replace the earlier block in " + d.file + " with these lines." + w.keepICPLog(all[i:]), all[:i].on(quotes)
		}
		if barred && d.at() == barrier.at() || d.name == "icp_access" && d.arg(0) == "deny" || d.name == "access_log" && d.arg(0) == "none" {
			where = fmt.Sprintf("Put these lines before %s (%s), since the first rule that matches wins.", d.at(), d.text)
			if slices.ContainsFunc(all, func(d directive) bool { return d.own }) {
				where += " Remove the earlier block."
			}
			return where + w.keepICPLog(all[i:]), all[:i].on(quotes)
		}
	}
	switch {
	case w.config.path == "":
		return "Save these lines as /etc/squid/conf.d/catalyst.conf, or add them to the end of squid.conf. " +
			"They assume stock settings; --squid-conf FILE fits them to yours.", false
	case len(all.named(quotes)) > 0 || w.keepICPLog(all) != "":
		return "Add these lines to the end of " + w.config.path + ".", all.on(quotes)
	default:
		return "Add these lines to the end of " + w.config.path + ", or save them in a folder that it includes.", false
	}
}

// keepICPLog returns advice to move the admin's first access_log if it follows our lines. Squid would otherwise
// log ICP queries to the feed instead.
func (w *writer) keepICPLog(following directives) string {
	logs := w.have.named("access_log")
	if !w.have.logsICP() || len(logs) == 0 || logs[0].arg(0) == "none" || !slices.ContainsFunc(following, func(d directive) bool { return d.at() == logs[0].at() }) {
		return ""
	}
	return " Move " + logs[0].at() + " above them, since Squid writes ICP queries to its first access_log alone."
}
