package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
)

// call runs a command line, and returns what it printed and its error message.
func call(t *testing.T, line, stdin string) (out, failure string) {
	t.Helper()
	var stdout, stderr strings.Builder
	code := run(t.Context(), strings.Fields(line), strings.NewReader(stdin), &stdout, &stderr)
	require.Equal(t, code != 0, strings.HasPrefix(stderr.String(), "catalyst: "), stderr.String())
	return stdout.String(), stderr.String()
}

func TestMistakesGetOneLineWithTheCure(t *testing.T) {
	busy, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer busy.Close()
	const anyPorts = " --http 127.0.0.1:0 --icp 127.0.0.1:0 --feed 127.0.0.1:0 --icap 127.0.0.1:0 --admin 127.0.0.1:0"
	locked := t.TempDir()
	flags := map[string][]string{"data-dir": {locked}}
	for pair := range slices.Chunk(strings.Fields(anyPorts), 2) {
		flags[pair[0][2:]] = pair[1:]
	}
	settings, err := config.Load(config.Sources{Flags: flags})
	require.NoError(t, err)
	running, err := daemon.Start(t.Context(), daemon.Config{Settings: settings, Version: "test", Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	defer running.Close()
	status := "status --admin " + running.Status().Addresses.Admin

	for line, want := range map[string]string{
		"srve":                                  "unknown command \"srve\"; see `catalyst --help`",
		"serve --lnks 3":                        "unknown flag --lnks; did you mean links?",
		"serve --links":                         "--links needs a value",
		"serve --links many":                    `--links "many": use a whole number`,
		"serve extra":                           "takes no argument",
		"serve --warm=perhaps":                  "warm",
		"serve --config none.toml":              "none.toml: no such file",
		"serve --data-dir " + locked + anyPorts: "locked by another catalyst: stop that one",
		"serve --data-dir " + t.TempDir() + anyPorts + " --feed " +
			busy.Addr().String(): "already in use: stop the program that has the port, or give another --feed",
		"serve --data-dir " + os.DevNull + anyPorts: "give another --data-dir",
		status + " --data-dir " + t.TempDir():       "cannot read the token",
		"squidconf --icp 127.0.0.2:3151":            "give both the same",
		"explain page.html":                         "needs --base URL",
		"explain http://a.test/logout":              "would not fetch",
		"explain http://" + busy.Addr().String():    "--allow-net",
	} {
		out, failure := call(t, line, "")
		assert.Empty(t, out, line)
		assert.Contains(t, failure, want)
		assert.Equal(t, 1, strings.Count(failure, "\n"), failure)
	}
	out, _ := call(t, status+" --json --data-dir "+locked, "")
	assert.Contains(t, out, `"links": 10`)
	out, _ = call(t, strings.Replace(status, "status", "set", 1)+" --data-dir "+locked+" --links 5 --dry-run images=2", "")
	assert.Regexp(t, "^images is now 2.*\n--links changes nothing here: to set it, write links=5.\n.*write dry-run=true.\n$", out)
}

func TestHelpAndVersion(t *testing.T) {
	for line, want := range map[string]string{"": "squidconf", "help explain": "--base", "serve -h": "--max-traffic",
		"--version": "catalyst version "} {
		out, _ := call(t, line, "")
		assert.Contains(t, out, want)
	}
}

func explained(t *testing.T, line, stdin string) (verdicts []string) {
	t.Helper()
	out, failure := call(t, line, stdin)
	var report diagnose.Explanation
	require.NoError(t, json.Unmarshal([]byte(out), &report), failure)
	for _, l := range report.Links {
		require.Equal(t, l.Chosen, l.Reason == "")
		verdicts = append(verdicts, l.URL[strings.LastIndexByte(l.URL, '/'):]+" "+string(l.Reason))
	}
	for _, r := range report.Resources {
		verdicts = append(verdicts, r.URL.Path())
	}
	return verdicts
}

func TestExplainAFileWithFlagsInAnyOrder(t *testing.T) {
	const page = `<nav><a href=menu>Menu</a></nav><a href=logout>Bye</a><a href="http://10.0.0.1/lan">LAN</a><a href=secret>S</a>` +
		`<a href=first>One</a><a href=second>Two</a><main><a href=best>Best</a></main><img src=1.png><img src=2.png>`
	assert.Equal(t,
		[]string{"/menu skip-selector", "/logout action-in-url", "/lan address-not-allowed", "/secret deny-rule", "/first ", "/second over-limit",
			"/best ", "/1.png"},
		explained(t, "--links 2 explain - --base http://a.test/ --json --images=1 --scope any --deny /secret --skip-selector nav "+
			"--prefer-selector main,article", page))
}

func TestExplainAURLHeedsRobotsAndFetchesNoLink(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			http.Redirect(w, r, "/home", http.StatusFound)
		case "/home":
			_, _ = fmt.Fprint(w, "<html><a href=trap>Trap</a><a href=fine>Fine</a>")
		case "/robots.txt":
			_, _ = fmt.Fprint(w, "User-agent: *\nDisallow: /trap")
		default:
			assert.Equal(t, "/.well-known/traffic-advice", r.URL.Path)
		}
	}))
	defer site.Close()
	assert.Equal(t, []string{"/trap robots-txt", "/fine "}, explained(t, "explain "+site.URL+" --json --links 1 --allow-net 127.0.0.1", ""))
}

func TestExplainSaysWhichClientsCouldBeGivenAPage(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		maps.Copy(w.Header(), http.Header(r.URL.Query()))
		_, _ = fmt.Fprint(w, "<html>")
	}))
	defer site.Close()
	for fields, want := range map[string][]string{
		"Cache-Control=max-age=600":                 {`analytics +yes\n`, `the site ignores +yes\n`, `a login +no: cookies`},
		"Set-Cookie=AWSALB=1":                       {`analytics +yes, once`, `the site ignores +no: cookies`},
		"Cache-Control=private":                     {`no cookies +no: private; yes with --serve-once private`},
		"Cache-Control=max-age=600&Set-Cookie=id=1": {`no cookies +no: set-cookie\n`, `\["id"\]. See --harmless-cookie`},
	} {
		out, failure := call(t, "explain --allow-net 127.0.0.1 "+site.URL+"/?"+fields, "")
		for _, pattern := range want {
			assert.Regexp(t, pattern, out, failure)
		}
	}
}

func TestExplainLooksUpAReason(t *testing.T) {
	out, _ := call(t, "explain host-rate", "")
	assert.Regexp(t, `^host-rate: The prefetch was still waiting.*\n.*host-rate=40.*\n$`, out)
	out, _ = call(t, "explain --json Reload", "")
	assert.Contains(t, out, `"reason": "reload"`)
	_, failure := call(t, "explain host-rat", "")
	assert.Contains(t, failure, "neither a reason")
}

func TestServesHelpListsEverySetting(t *testing.T) {
	out, _ := call(t, "serve --help-all", "")
	for _, s := range config.Table() {
		assert.Contains(t, out, "   --"+s.Name+" ")
	}
}

func TestExplainGivesEachChoiceInWords(t *testing.T) {
	const page = `<nav><a href=/news>News</a></nav><h2><a href=/w/a>Owls</a></h2><a href=/w/b>B</a><a href=/w/c>C</a><a ` +
		`href="/w/d?id=4">D</a><a href=/logout>Bye</a>`
	out, _ := call(t, "explain --base https://a.test/w/p --speculate a.test/w/ -", page)
	for _, want := range []string{
		`unlikely .*/news  \(navigation, position\)`, `PREFETCH .*/w/a  \(headline, position\)`, `action-in-url +The link's URL names an action`,
		`if it starts with /w/\n`, `at once +https://a.test/w/a\n +at once +https://a.test/w/b\n +on hover +https://a.test/w/c\n +not-listed ` +
			`+https://a.test/news\n +not-listed +https://a.test/w/d\?id=4`,
	} {
		assert.Regexp(t, want, out)
	}
	out, _ = call(t, "explain --json --base https://a.test/w/p --speculate a.test/w/ -", page)
	assert.Contains(t, out, `"eagerness": "immediate"`)
	out, _ = call(t, "explain --json --base https://a.test/other --speculate a.test/w/ -", page)
	assert.NotContains(t, out, "speculation")
}
