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
			/wp-admin/options-general.php /hello-world/`,
		"mediawiki": `/index.php/Main_Page /index.php/Special:SpecialPages /index.php/Special:RecentChanges
			/index.php/Special:ListUsers /index.php/Special:Preferences
			/index.php/Special:UserRights/Reader /index.php/Special:Watchlist /index.php/Special:NewPages
			/index.php/Special:Contributions/Maintenance_script
			/index.php/Ancient_law?action=history /index.php/File:Top1.jpg`,
		"dokuwiki": `/doku.php?id=start /doku.php?id=start&do=admin /doku.php?id=start&do=admin&page=usermanager
			/doku.php?id=start&do=admin&page=acl
			/doku.php?id=start&do=admin&page=config /doku.php?id=start&do=admin&page=revert /doku.php?id=start&do=recent /doku.php?id=start&do=index
			/doku.php?id=ancient_law&do=revisions /doku.php?id=start&do=profile`,
	}[a.name]
	return append(strings.Fields(list), a.starts[:]...)
}

// administer has an administrator walk the pages twice, with the whole host listed. The first walk gets no rules, and
// so leaves whatever a visit leaves. In the second, the browser fetches every link that it is offered.
func (s servers) administer(b *testing.B, a app) {
	ca, err := sandbox.NewCA()
	require.NoError(b, err)
	a.listed = "," + a.host() + a.listed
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
	walk := func() {
		for _, page := range pages {
			person.navigate(fmt.Sprintf("location = %q", site+page))
			person.takeEveryOffer(squid)
			person.read()
			require.Zero(b, person.wrong, "%s is not the administrator's: %.300s", page,
				evaluate[string](person, "location + document.body.innerText"))
		}
	}
	send(network.Headers{"Save-Data": "on"})
	person.signIn("admin")
	walk()
	before := s.state(a)
	send(network.Headers{})
	walk()

	var prefetched []string
	for _, line := range squid.Log() {
		if line.Purpose != "" && line.Cookie {
			prefetched = append(prefetched, line.URL.Target())
		}
	}
	b.Logf("%d pages, %d prefetches: %s", len(pages), len(prefetched), slices.Compact(slices.Sorted(slices.Values(prefetched))))
	assert.NotEmpty(b, prefetched)
	assert.ElementsMatch(b, before, s.state(a))
}

// takeEveryOffer has the browser fetch at once what the open page's rules leave to the pointer.
func (r *reader) takeEveryOffer(squid *sandbox.Squid) {
	time.Sleep(time.Second)
	for _, line := range slices.Backward(squid.Log()) {
		if line.URL != "" && strings.HasPrefix(line.URL.Path(), accesslog.RulesPath) {
			evaluate[bool](r, fmt.Sprintf(`fetch(%q).then(r => r.text()).then(rules => {
				document.head.append(Object.assign(document.createElement("script"), {type: "speculationrules", text: `+
				`rules.replace("moderate", "immediate")}))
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
		"mediawiki": {"php", "-r", `$db = new PDO("sqlite:" . glob("mediawiki/my_wiki.sqlite")[0]);
			foreach ($db->query("select name from sqlite_master where type = 'table' and name not in ('module_deps', 'objectcache', ` +
			`'job') and name not like 'searchindex%'")->fetchAll() as [$table])
				foreach ($db->query("select * from $table", PDO::FETCH_NUM) as $row) echo $table, " ", json_encode($row, ` +
			`JSON_INVALID_UTF8_IGNORE), "\n";`},
		"dokuwiki": {"sh", "-c", `find dokuwiki -type f ! -path '*/cache/*' ! -path '*/index/*' ! -path '*/log/*' ! -name '*.meta' ` +
			`! -name '*.indexed' | sort | xargs sha256sum`},
	}[a.name]
	out, err := s.command(command...).Output()
	require.NoError(s.b, err)
	lines := strings.Split(string(out), "\n")
	require.Greater(s.b, len(lines), len(articles()))
	return lines
}
