package main

import (
	"archive/zip"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
)

// releasedSite no longer exists, and the address guard keeps the daemon from trying it.
const releasedSite = "http://127.0.0.1:18080"

// eachRelease runs a test on each file in testdata/released that matches a pattern.
func eachRelease(t *testing.T, pattern string, test func(t *testing.T, path string)) {
	paths, err := filepath.Glob("testdata/released/" + pattern)
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { test(t, path) })
	}
}

// startOnReleasedData runs a daemon on a data folder that a release wrote. Four clients had opened
// /index.html there and clicked its last link, /c.html, and the admin had hoarded /b.html.
func startOnReleasedData(t *testing.T, path string) (d *daemon.Daemon, dir string) {
	archive, err := zip.OpenReader(path)
	require.NoError(t, err)
	defer archive.Close()
	dir = filepath.Join(t.TempDir(), "data")
	require.NoError(t, os.CopyFS(dir, archive))
	return startOn(t, dir), dir
}

// startOn runs a daemon on a data folder. Each further pair is a setting and its value.
func startOn(t *testing.T, dir string, pairs ...string) *daemon.Daemon {
	flags := map[string][]string{"data-dir": {dir}, "history-days": {"3650"}}
	for pair := range slices.Chunk(pairs, 2) {
		flags[pair[0]] = pair[1:]
	}
	for _, port := range []string{"http", "icp", "feed", "icap", "admin", "squid", "squid-icp"} {
		flags[port] = []string{"127.0.0.1:0"}
	}
	settings, err := config.Load(config.Sources{Flags: flags})
	require.NoError(t, err)
	d, err := daemon.Start(t.Context(), daemon.Config{Settings: settings, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	return d
}

func send(t *testing.T, via *http.Transport, method, target, token, body string) (status int, reply string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body))
	require.NoError(t, err)
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := via.RoundTrip(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return resp.StatusCode, string(text)
}

func TestAReleasedDataFolderOpensWhole(t *testing.T) { eachRelease(t, "data*.zip", opensWhole) }

func opensWhole(t *testing.T, path string) {
	d, dir := startOnReleasedData(t, path)
	check := func(d *daemon.Daemon) {
		defer func() { require.NoError(t, d.Close()) }()
		ports := d.Status().Addresses
		sibling := &http.Transport{Proxy: http.ProxyURL(&url.URL{Host: ports.HTTP}), DisableKeepAlives: true}
		for _, path := range []string{"/a.html", "/b.html", "/c.html", "/large.png"} {
			status, body := send(t, sibling, http.MethodGet, releasedSite+path, "", "")
			assert.Equal(t, http.StatusOK, status, path)
			assert.True(t, strings.HasSuffix(body, "end of "+path), path)
		}
		running := " --admin " + ports.Admin + " --data-dir " + dir
		hoard, _ := call(t, "hoard list"+running, "")
		assert.Contains(t, hoard, releasedSite+"/b.html")
		out, failure := call(t, "explain - --json --links 1 --allow-net 127.0.0.1 --base "+releasedSite+"/index.html"+running,
			"<a href=a.html>A</a><a href=b.html>B</a><a href=c.html>C</a>")
		var report diagnose.Explanation
		require.NoError(t, json.Unmarshal([]byte(out), &report), failure)
		assert.True(t, report.Links[2].Chosen, "the history knows the last link")
		assert.Positive(t, d.Status().History.Records)
	}
	check(d)
	check(startOn(t, dir)) // The first start has moved the history.

	report := replayed(t, filepath.Join(dir, "feed.log")+" --links 0", "")
	assert.EqualValues(t, 8, report.Input.PageViews)
}

func TestTheReleasedFiguresGoOn(t *testing.T) {
	eachRelease(t, "data-*.zip", func(t *testing.T, path string) {
		d, _ := startOnReleasedData(t, path)
		defer d.Close()
		report := d.Status()
		assert.EqualValues(t, 3, report.Gain.ClicksServed)
		assert.EqualValues(t, 41_680, report.Gain.Bytes)
		assert.EqualValues(t, 4, report.Curve.Clicks)
	})
}

func TestTheReleasedRoutesTakeTheReleasedToken(t *testing.T) {
	eachRelease(t, "data*.zip", routesTakeToken)
}

func routesTakeToken(t *testing.T, path string) {
	d, dir := startOnReleasedData(t, path)
	defer d.Close()
	token := strings.TrimSpace(readFile(t, filepath.Join(dir, "token")))
	for route, body := range map[string]string{
		"GET /": "", "GET /metrics": "", "GET /healthz": "", "GET /api/status": "", "GET /api/details": "", "POST /api/probe": "",
		"POST /api/set": `{"links": "3"}`, "POST /api/purge": `"a.test"`, "POST /api/hoard": `{}`, "POST /api/forget": `{"client": "192.0.2.1"}`,
		"POST /api/rank": `{"URL": "http://a.test/", "Outline": {"Links": [{"URL": "http://a.test/next"}]}}`,
	} {
		method, path, _ := strings.Cut(route, " ")
		status, reply := send(t, &http.Transport{DisableKeepAlives: true}, method, "http://"+d.Status().Addresses.Admin+path, token, body)
		assert.Equal(t, http.StatusOK, status, route+reply)
	}
}
