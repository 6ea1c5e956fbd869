package apps

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/testenv"
)

// adminWalk returns the pages that an application's administrator opens. Each walk also has articles, whose
// tools differ for an administrator.
func adminWalk(a app) []string {
	list := map[string]string{
		"wordpress": `/ /about/ /wp-admin/index.php /wp-admin/edit.php /wp-admin/edit.php?post_type=page
			/wp-admin/upload.php?mode=list /wp-admin/edit-comments.php
			/wp-admin/edit-tags.php?taxonomy=category /wp-admin/themes.php /wp-admin/plugins.php /wp-admin/users.php
			/wp-admin/profile.php /wp-admin/tools.php
			/wp-admin/options-general.php /?p=1`,
		"mediawiki": `/index.php/Main_Page /index.php/Special:SpecialPages /index.php/Special:RecentChanges
			/index.php/Special:ListUsers /index.php/Special:Preferences
			/index.php/Special:UserRights/Reader /index.php/Special:Watchlist /index.php/Special:NewPages
			/index.php/Special:Contributions/Maintenance_script
			/index.php/Ancient_law?action=history /index.php/File:Top1.jpg`,
		"dokuwiki": `/doku.php?id=start /doku.php?id=start&do=admin /doku.php?id=start&do=admin&page=usermanager
			/doku.php?id=start&do=admin&page=acl
			/doku.php?id=start&do=admin&page=config /doku.php?id=start&do=admin&page=revert /doku.php?id=start&do=recent /doku.php?id=start&do=index
			/doku.php?id=ancient_law&do=revisions /doku.php?id=start&do=profile`,
		// Redmine stores a user's default preferences when anyone first opens that user's profile, so the walk does that itself.
		"redmine": `/ /my/page /my/account /admin /admin/projects /users /users/5 /roles /settings /projects/campus
			/projects/campus/settings /projects/campus/issues /issues/1 /issues/2 /projects/campus/wiki/index
			/projects/campus/wiki/Ancient_law/history`,
		"hyperkitty": `/hyperkitty/ /hyperkitty/list/campus@hyperkitty.test/ /hyperkitty/list/campus@hyperkitty.test/2024/1/
			/hyperkitty/profile/favorites /hyperkitty/profile/last_views`,
	}[a.name]
	return append(strings.Fields(list), a.starts[:]...)
}

// administer has an administrator walk the pages twice, with the whole host listed besides the application's
// rules. The first walk gets no rules, and so leaves whatever a visit leaves. In the second, the pointer rests on every link.
func (s servers) administer(b *testing.B, a app) {
	ca, err := sandbox.NewCA()
	require.NoError(b, err)
	a.listed = append(a.listed, "")
	c := cell{app: a, scheme: "https", reader: signedIn, setup: speculating}
	site := c.startOrigin(b, s, ca).url
	squid, _ := c.startSquid(b, ca)
	person := &reader{b: b, tab: testenv.Chromium(b, squid.HTTP, ca.Pin(), false, chromedp.UserAgent(userAgent)), app: a, kind: signedIn,
		site: site, opened: map[string]bool{}}
	pages := adminWalk(a)
	send := func(headers network.Headers) {
		_, err := chromedp.Call(person.tab, network.SetExtraHTTPHeaders, network.SetExtraHTTPHeadersParams{Headers: headers})
		require.NoError(b, err)
	}
	pointed := map[string]bool{}
	walk := func(points bool) {
		for _, page := range pages {
			person.navigate(fmt.Sprintf("location = %q", site+page))
			time.Sleep(time.Second) // The rules, and any part of the page that a script loads, come meanwhile.
			if points {
				person.pointAtEveryLink(pointed)
				person.takeEveryOffer(squid)
			} else {
				time.Sleep(3 * time.Second) // A script may save something by itself, as MediaWiki's recent changes do.
			}
			person.read()
			require.Zero(b, person.wrong, "%s is not the administrator's: %.300s", page,
				evaluate[string](person, "location + document.body.innerText"))
		}
	}
	send(network.Headers{"Save-Data": "on"})
	person.signIn("admin")
	walk(false)
	before := s.state(a)
	send(network.Headers{})
	walk(true)
	person.navigate(fmt.Sprintf("location = %q", site+pages[0]))
	person.read()
	assert.Zero(b, person.wrong, "the administrator is still signed in")

	var prefetched []string
	for _, line := range squid.Log() {
		if line.Purpose != "" && line.Cookie && line.Hierarchy != "HIER_NONE" {
			prefetched = append(prefetched, line.URL.Target())
		}
	}
	fmt.Printf("%s: %d pages, %d links pointed at, %d prefetches: %s\n", a.name, len(pages), len(pointed), len(prefetched),
		slices.Compact(slices.Sorted(slices.Values(prefetched))))
	assert.NotEmpty(b, prefetched)
	assert.ElementsMatch(b, before, s.state(a))
}

// pointAtEveryLink rests the pointer on each link that it can reach, unless it has rested on one with the same markup on
// an earlier page that likewise had rules, or had none.
func (r *reader) pointAtEveryLink(pointed map[string]bool) {
	ruled := evaluate[string](r, fmt.Sprintf(`String(performance.getEntriesByType("resource").some(e => e.name.includes(%q)))`,
		accesslog.RulesPath))
	for i, markup := range evaluate[[]string](r, "(window.all = [...document.links]).map(a => a.href + a.cloneNode().outerHTML)") {
		if markup += ruled; !pointed[markup] && r.hover(fmt.Sprintf("all[%d]", i)) {
			pointed[markup] = true
		}
	}
}

// takeEveryOffer has the browser fetch at once what the open page's rules leave to the pointer, which covers the links of
// menus that are closed.
func (r *reader) takeEveryOffer(squid *sandbox.Squid) {
	for _, line := range slices.Backward(squid.Log()) {
		if line.URL != "" && strings.HasPrefix(line.URL.Path(), accesslog.RulesPath) {
			evaluate[bool](r, fmt.Sprintf(`fetch(%q).then(r => r.text()).then(rules => {
				document.head.append(Object.assign(document.createElement("script"), {type: "speculationrules", text: `+
				`rules.replaceAll("moderate", "immediate")}))
			}); true`, line.URL))
			break
		}
	}
	time.Sleep(2 * time.Second)
}

// state returns an application's content, settings and logins, as lines. It leaves out caches and queues of jobs.
func (s servers) state(a app) []string {
	command := map[string][]string{
		"wordpress": {"sh", "-c", "mariadb-dump --no-defaults --socket=db.sock --compact --skip-extended-insert --no-create-info wordpress | " +
			"grep -v \"_transient_\\|,'cron',\""},
		"mediawiki": dumpSQLite("mediawiki/my_wiki.sqlite", "module_deps objectcache job", ""),
		"dokuwiki": {"sh", "-c", `find dokuwiki -type f ! -path '*/cache/*' ! -path '*/index/*' ! -path '*/log/*' ! -name '*.meta' ` +
			`! -name '*.indexed' | sort | xargs sha256sum`},
		// A session's token has the time of its last request.
		"redmine": dumpSQLite("redmine/db", "", "tokens.updated_on users.last_login_on"),
		// HyperKitty takes any request for a thread to mean that it has been read, as docs/applications.md warns.
		"hyperkitty": dumpSQLite("hyperkitty/db", "hyperkitty_lastview sqlite_sequence", ""),
	}[a.name]
	out, err := s.command(command...).Output()
	require.NoError(s.b, err)
	lines := strings.Split(string(out), "\n")
	require.Greater(s.b, len(lines), len(articles()))
	return lines
}

// dumpSQLite returns a command that prints each row of a database, without some tables and some TABLE.COLUMN.
func dumpSQLite(file, tables, columns string) []string {
	return []string{"/usr/bin/python3", "-c", `import sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.row_factory, db.text_factory = sqlite3.Row, lambda text: text.decode(errors="replace")
for [table] in db.execute("select name from sqlite_master where type = 'table'").fetchall():
	if table not in sys.argv[2].split() and not table.startswith("searchindex"):
		for row in db.execute(f'select * from "{table}"'):
			print(table, [row[name] for name in row.keys() if f"{table}.{name}" not in sys.argv[3].split()])`, file, tables, columns}
}
