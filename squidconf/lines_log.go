package squidconf

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func (w *writer) log() {
	var skipped string // A load would count as a second request of its user's.
	if w.helped {
		skipped = " !" + w.name + "_load"
	}
	own := w.have.last("access_log").arg(0)
	if len(w.have.named("access_log")) == 0 {
		own = w.builtInLog(skipped)
	}
	if len(w.harmless) > 0 {
		var lines, names []string
		for i, pattern := range w.harmless {
			names = append(names, fmt.Sprint(w.name, "_harmless", i+1))
			lines = append(lines, "acl "+names[i]+" req_header Cookie "+pattern)
		}
		w.line("These lines mark a request whose cookies are all harmless, so that catalyst prefetches for it as for one with none. "+
			"Each line checks some of the names, since Squid on some systems reads no longer line.",
			"%s\nacl @_harmless all-of %s\nnote %s harmless @_harmless", strings.Join(lines, "\n"), strings.Join(names, " "), accesslog.CookieNote)
		if len(w.listed) > 0 {
			w.line("This line marks a page that sets a harmless cookie, which catalyst would otherwise take for an action.",
				"note %s %s @_listed @_sets_cookie @_sets_harmless", accesslog.CookieNote, accesslog.SetsHarmless)
		}
	}
	w.line("This is the log format of catalyst's feed. It says whether a request had cookies or credentials, and never their values.",
		"logformat @_feed %s", accesslog.FeedFormat(accesslog.FeedVersion, w.route()))
	w.each("The feed shows catalyst which pages are opened. While it is away, Squid drops the lines and carries on.",
		func(n config.Node, _ string) string {
			return "access_log tcp://" + n.Feed.String() + " logformat=@_feed on-error=drop buffer-size=1MB" + skipped
		})
	advice := "To keep catalyst's requests out of your own log, move its line below this block, and end it as here:"
	if w.have.logsICP() && len(w.have.named("access_log")) > 0 {
		advice = "Squid writes ICP queries to its first access_log alone, so leave yours above this block if you want them logged. " +
			"If you do not, set `log_icp_queries off`. " + advice
	}
	w.text.WriteString("\n" + comment(advice) + "#   access_log " + own + " squid !" + w.name + "_own" + skipped + "\n")
	if w.helped && len(w.have.named("access_log")) > 0 {
		w.notes = append(w.notes, "Note: your own log will show each https hit twice, once for its load. "+
			"The end of this block says how to prevent that.")
	}
}

// builtInLog writes a line that keeps the log which Squid has by default, and returns where that goes. The place was
// chosen when Squid was built, so it is a guess. Squid does not start if a daemon: log lacks its folder.
func (w *writer) builtInLog(acls string) (target string) {
	const why = "Any access_log line ends Squid's built-in log, so this one keeps it. Leave it out if you have your own."
	folder := "/var/log/squid"
	for _, name := range []string{"coredump_dir", "pid_filename"} {
		if prefix, _, found := strings.Cut(w.have.last(name).arg(0), "/var/"); found && prefix != "" {
			folder = prefix + "/var/logs"
		}
	}
	if diary := w.have.last("cache_log").arg(0); strings.HasSuffix(diary, ".log") {
		folder = path.Dir(strings.TrimPrefix(diary, "stdio:"))
	}
	file := folder + "/access.log"
	if info, err := os.Stat(folder); err == nil && info.IsDir() && loopback(w.squid.Host) && w.config.path != "" {
		w.line(why, "access_log daemon:%s squid%s", file, acls)
		return "daemon:" + file
	}
	w.line(why+" Squid starts even if the folder is wrong.", "access_log stdio:%s logformat=squid on-error=drop%s", file, acls)
	w.notes = append(w.notes, "Note: "+cmp.Or(w.config.path, "the stock squid.conf")+
		" has no access_log line, so one below keeps Squid's own log. "+
		"Its folder, "+folder+", is a guess: correct it if Squid logs elsewhere.")
	return "stdio:" + file
}
