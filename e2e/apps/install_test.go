package apps

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding/base32"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/require"
)

// app is how a reader uses one application.
type app struct {
	name    string
	path    func(title string) string // path is nil for the manual, which has its own pages.
	starts  [3]string                 // Each visit starts at one of these pages.
	content string                    // content selects the links that a reader follows.
	next    string                    // next selects the links to follow if content matches none.
	login   login
	listed  []string // Each of listed follows the host in a rule of --speculate. docs/applications.md advises the same rules.
	// sessions says that every reader gets a session, so that only --speculate can help.
	sessions bool
}

// login is a sign-in form. The selector signedIn matches only in a page that was made for that user.
type login struct{ path, user, password, signedIn string }

func (a app) host() string { return a.name + ".test" }

// rules returns the application's rules for --speculate.
func (a app) rules() (rules []string) {
	for _, rest := range a.listed {
		rules = append(rules, a.host()+rest)
	}
	return rules
}

func applications() []app {
	wordpress := func(title string) string {
		return "/2024/01/15/" + strings.ToLower(strings.ReplaceAll(title, " ", "-")) + "/"
	}
	mediawiki := func(title string) string { return "/index.php/" + strings.ReplaceAll(title, " ", "_") }
	dokuwiki := func(title string) string {
		return "/doku.php?id=" + strings.ToLower(strings.ReplaceAll(title, " ", "_"))
	}
	redmine := func(title string) string { return "/projects/campus/wiki/" + strings.ReplaceAll(title, " ", "_") }
	hyperkitty := func(title string) string { // A thread is named by a hash of its first Message-ID.
		sum := sha1.Sum([]byte(strings.ReplaceAll(title, " ", ".") + "@hyperkitty.test"))
		return "/hyperkitty/list/campus@hyperkitty.test/thread/" + base32.StdEncoding.EncodeToString(sum[:]) + "/"
	}
	all := []app{
		{name: "static", starts: [3]string{"/tutorial/index.html", "/library/index.html"}, content: "div.body a.internal",
			next: "a[accesskey=N]"},
		{name: "wordpress", path: wordpress, listed: []string{"/20"}, content: ".entry-content p a",
			login: login{"/wp-login.php?redirect_to=/about/", "#user_login", "#user_pass", "#wpadminbar"}},
		{name: "mediawiki", path: mediawiki, listed: []string{"/index.php/"}, content: ".mw-parser-output p a",
			login: login{"/index.php?title=Special:UserLogin", "#wpName1", "#wpPassword1", "#pt-logout"}},
		{name: "dokuwiki", path: dokuwiki, listed: []string{"/doku.php?id="}, content: ".page a.wikilink1",
			login: login{"/doku.php?do=login", "input[name=u]", "input[name=p]", ".action.logout"}},
		{name: "redmine", path: redmine, listed: []string{"/issues/", "/projects/*/wiki"}, sessions: true,
			content: ".wiki a.wiki-page, .wiki a.issue", login: login{"/login", "#username", "#password", "a.logout"}},
		{name: "hyperkitty", path: hyperkitty, listed: []string{"/hyperkitty/list/*/thread/"}, sessions: true,
			content: ".thread-header a[href*='/thread/']",
			login:   login{"/accounts/login/", "#id_login", "#id_password", "a[href*='/accounts/logout']"}},
	}
	for i, a := range all[1:] {
		all[i+1].starts = [3]string{a.path("Ancient music"), a.path("Modern trade"), a.path("Comparative astronomy")}
	}
	return all
}

// install gives each application the articles, and a user. All else stays as Debian ships it.
func (s servers) install(all []article) {
	var texts []string
	for _, a := range all {
		for _, name := range a.Pictures {
			s.write("pictures/"+name, picture(name))
		}
		texts = append(texts, s.write("mediawiki/texts/"+a.Title+".txt", a.wikitext("[[File:%s|thumb]]")))
	}
	list, err := json.Marshal(all)
	require.NoError(s.b, err)
	s.write("articles.json", string(list))
	s.installMediaWiki(texts)
	s.installWordPress()
	s.installDokuWiki(all)
	s.startHyperKitty()
	s.startRedmine()
}

func (s servers) installMediaWiki(texts []string) {
	const scripts = "/usr/share/mediawiki/maintenance/"
	dir, settings := s.dir+"/mediawiki", s.template("mediawiki.php", "mediawiki/settings.php")
	s.own()
	s.run("php", scripts+"install.php", "--dbtype=sqlite", "--dbpath="+dir, "--confpath="+dir, "--scriptpath=",
		"--pass="+password, "Campus", "Admin")
	for _, step := range [][]string{{"importImages.php", s.dir + "/pictures"}, append([]string{"importTextFiles.php"}, texts...),
		{"createAndPromote.php", user, password}, {"runJobs.php"}} {
		s.run(append([]string{"php", scripts + step[0], "--conf=" + settings}, step[1:]...)...)
	}
}

func (s servers) installWordPress() {
	// Debian's WordPress reads the settings of a host from this path and no other.
	const settings = "/etc/wordpress/config-wordpress.test.php"
	s.asRoot("ln", "-sf", s.template("wordpress.php", "wordpress/settings.php"), settings)
	s.b.Cleanup(func() { require.NoError(s.b, os.Remove(settings)) })
	s.asRoot("cp", "-rL", "/var/lib/wordpress/wp-content/themes", s.dir+"/wordpress")
	script := s.template("wordpress-fill.php", "wordpress-fill.php")
	s.own()
	s.run("mariadb", "--no-defaults", "--socket="+s.dir+"/db.sock", "-e", "create database wordpress")
	s.run("php", script, "articles.json", user, password)
}

func (s servers) installDokuWiki(all []article) {
	s.asRoot("cp", "-rL", "/etc/dokuwiki", s.dir+"/dokuwiki")
	s.asRoot("cp", "-r", "/var/lib/dokuwiki/data", s.dir+"/dokuwiki/data")
	s.asRoot("cp", "-r", s.dir+"/pictures/.", s.dir+"/dokuwiki/data/media")
	s.template("dokuwiki.php", "dokuwiki/local.protected.php")
	s.write("dokuwiki/users.auth.php", fmt.Sprintf("%s:%x:%s:reader@dokuwiki.test:user\nadmin:%[2]x:Admin:admin@dokuwiki.test:admin,user\n",
		strings.ToLower(user), md5.Sum([]byte(password)), user))
	for _, a := range all {
		s.write("dokuwiki/data/pages/"+strings.ToLower(strings.ReplaceAll(a.Title, " ", "_"))+".txt",
			"====== "+a.Title+" ======\n"+a.wikitext("{{%s?300}}"))
	}
	s.age("dokuwiki/data") // The links of a page under five days old are nofollow.
	s.own()
}

func (s servers) startRedmine() {
	script := s.template("redmine.rb", "redmine/serve.rb")
	s.asRoot("cp", "/var/lib/dbconfig-common/sqlite3/redmine/instances/default/redmine_default", s.dir+"/redmine/db")
	s.own()
	s.start("redmine.sock", "ruby", script, user, password)
}

func (s servers) startHyperKitty() {
	for _, name := range []string{"hyperkitty_settings.py", "hyperkitty_urls.py", "hyperkitty_fill.py"} {
		s.template(name, "hyperkitty/"+name)
	}
	s.own()
	s.run("/usr/bin/python3", "hyperkitty/hyperkitty_fill.py", user, password)
	s.age("hyperkitty/static")
	s.start("hyperkitty.sock", "/usr/bin/gunicorn", "--bind=unix:hyperkitty.sock", "--threads=4", "--pythonpath=hyperkitty",
		"--env=DJANGO_SETTINGS_MODULE=hyperkitty_settings", "django.core.wsgi:get_wsgi_application()")
}

// settle has each article rendered once, as on a site in use, and ages the uploads. A new file has no heuristic freshness.
func (s servers) settle() {
	client := http.Client{Transport: s.transport()}
	for _, a := range applications()[1:] {
		for _, article := range articles() {
			req, err := http.NewRequestWithContext(s.b.Context(), http.MethodGet, "http://"+a.host()+a.path(article.Title), http.NoBody)
			require.NoError(s.b, err)
			resp, err := client.Do(req)
			require.NoError(s.b, err)
			page, err := io.ReadAll(resp.Body)
			require.NoError(s.b, errors.Join(err, resp.Body.Close()))
			require.Equal(s.b, http.StatusOK, resp.StatusCode, "%s\n%.1000s", req.URL, page)
			require.Contains(s.b, string(page), article.Paragraphs[0].After[:30], req.URL)
		}
	}
	s.age("mediawiki/images")
	s.age("wordpress")
}

func (s servers) age(folder string) {
	s.asRoot("find", filepath.Join(s.dir, folder), "-type", "f", "-exec", "touch", "-d", "30 days ago", "{}", "+")
}
