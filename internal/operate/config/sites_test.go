package config

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

func fileWith(t *testing.T, text string) Sources {
	path := filepath.Join(t.TempDir(), "c.toml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Sources{File: path}
}

func TestASiteHasItsOwnSettingsAndItsSubdomainsToo(t *testing.T) {
	s, err := Load(fileWith(t, "links = 7\n[sites.\"Example.org\"]\nlinks = 3\nhost_rate = 40\n"+
		"[sites.'wiki.example.org']\nserve-once = \"private\"\nlinks = 0\n[sites.\"bücher.test\"]\nimages = 0\n"))
	require.NoError(t, err)
	for host, want := range map[string]int{"example.org": 3, "www.example.org": 3, "wiki.example.org": 0, "anexample.org": 7} {
		assert.Equal(t, want, s.Sites.Links.ForName(host, s.Links), host)
	}
	conns, rate := s.HostLimits("wiki.example.org:8443")
	assert.Equal(t, []float64{4, 40}, []float64{float64(conns), rate})
	assert.Equal(t, httpcache.OncePrivate, s.Sites.ServeOnce.For("https://wiki.example.org/", s.ServeOnce))
	assert.Zero(t, s.Sites.Images.For("https://xn--bcher-kva.test/", s.Images))

	changed, err := s.With(map[string]string{"links@wiki.example.org": "", "images@b.test": "2"})
	require.NoError(t, err)
	assert.Equal(t, 3, changed.Sites.Links.ForName("wiki.example.org", 7))
	assert.Zero(t, s.Sites.Links.ForName("wiki.example.org", 7), "the engine may still be reading the old settings")
	reread, _, err := changed.Reread()
	require.NoError(t, err)
	kept, err := changed.KeepChanges(reread)
	require.NoError(t, err)
	assert.Equal(t, changed.Sites, kept.Sites)
	assert.Contains(t, kept.Lasts("images@b.test"), "set --save --for b.test images=2")
}

func TestAMistakeInASitesTableIsNamedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"[sites.\"a.test\"]\nlinks = 1\n[sites.\"b.test\"]\nlinks = -1\n": `c.toml:4: links = "-1"`,
		"[sites.\"a.test\"]\n\nworkers = 1\n":                             `c.toml:3: a site cannot have its own "workers"`,
		"[sites.a.test]\nlinks = 1\n":                                     "in quotes",
		"[sites]\nlinks = 1\n":                                            `write [sites."example.org"]`,
		"sites = 1\n":                                                     `write [sites."example.org"]`,
		"[sites.\"co.uk\"]\nlinks = 1\n":                                  "the ending of many sites",
		"[sites.\"a.test/wiki\"]\nlinks = 1\n":                            "is not a site",
		"[sites.\"\"]\nlinks = 1\n":                                       "is not a site",
		"[sites.\"a.test\"]\nlinks = [1]\n":                               "not a list",
		"[sites.\"a.test\"]\nlinks = 1\n[sites.\"A.test\"]\nlinks = 2\n":  "given twice",
	} {
		_, err := Load(fileWith(t, text))
		assert.ErrorContains(t, err, want, text)
	}
}

func TestSavingKeepsTablesListsAndCommentsInPlace(t *testing.T) {
	const site = "\n# The library.\n[sites.\"a.test\"] # slow\nlinks = 3 # few\n"
	for _, c := range []struct{ before, change, after string }{
		{"", "links@a.test=0", "\n[sites.\"a.test\"]\nlinks = 0\n"},
		{site, "links=5", "links = 5\n" + site},
		{"links = 1\n" + site, "links=5", "links = 5\n" + site},
		{"links = 1\n" + site, "links@a.test=4", "links = 1\n" + strings.Replace(site, "3", "4", 1)},
		{site, "links@a.test=", strings.TrimSuffix(site, "links = 3 # few\n")},
		{site, "links@c.test=", site},
		{site + "\n[sites.'b.test']\nlinks = 1", "images@a.test=2", site + "images = 2\n\n[sites.'b.test']\nlinks = 1"},
		{site, "serve-once@b.test=private", site + "\n[sites.\"b.test\"]\nserve-once = \"private\"\n"},
		{"links = 1\r\n", "links@a.test=2", "links = 1\r\n\r\n[sites.\"a.test\"]\r\nlinks = 2\r\n"},
		{"deny = [\n \"a.test\", # not ]\n \"b.test\",\n] # old\nlinks = 1\n", "deny=c.test, d.test",
			"deny = [\"c.test\", \"d.test\"] # old\nlinks = 1\n"},
		{"deny = \"a.test\"\nlinks = 1\n", "deny=", "links = 1\n"},
		{"", `skip-selector=a[href="x,y"]`, `skip-selector = ["a[href=\"x,y\"]"]` + "\n"},
		{"serve_once = 'off'\n", "serve-once=all", "serve_once = \"all\"\n"},
	} {
		src := fileWith(t, c.before)
		s, err := Load(src)
		require.NoError(t, err)
		name, value, _ := strings.Cut(c.change, "=")
		_, err = s.Save(map[string][]string{name: {value}})
		require.NoError(t, err, c)
		after, _ := os.ReadFile(src.File)
		assert.Equal(t, c.after, string(after), c.change)
	}
}

func TestWhatCannotBeSavedLeavesTheFileAsItWas(t *testing.T) {
	const before = "through-squid = true\nsites = {\"a.test\" = {links = 1}}\n"
	for change, want := range map[string]string{
		"serve-once=often": "serve-once", "store-size=1GB": "restart", "parent-proxy=http://p.test:3128": "choose one",
		"deny-list=/no/such/file": "no such file", "links@a.test=2": "give each a table", "workers@a.test=2": "cannot have its own",
		"links@b.test=many": "links for b.test",
	} {
		src := fileWith(t, before)
		s, err := Load(src)
		require.NoError(t, err)
		name, value, _ := strings.Cut(change, "=")
		_, err = s.Save(map[string][]string{name: {value}})
		require.ErrorContains(t, err, want, change)
		after, _ := os.ReadFile(src.File)
		assert.Equal(t, before, string(after), change)
	}
}

func TestSavesAtTheSameTimeAllLast(t *testing.T) {
	src := fileWith(t, "")
	s, err := Load(src)
	require.NoError(t, err)
	changes := []string{"links=7", "images=8", "host-conns=9", "host-rate=11", "dry-run=true"}
	var wg sync.WaitGroup
	for _, change := range changes {
		wg.Go(func() {
			name, value, _ := strings.Cut(change, "=")
			_, err := s.Save(map[string][]string{name: {value}})
			assert.NoError(t, err)
		})
	}
	wg.Wait()
	saved, _ := os.ReadFile(src.File)
	assert.ElementsMatch(t, changes, strings.Fields(strings.ReplaceAll(string(saved), " = ", "=")))
}

func TestSavingWithoutAConfigFolderSaysWhatToDo(t *testing.T) {
	s, err := Load(Sources{DefaultFile: filepath.Join(t.TempDir(), "missing", "catalyst.toml")})
	require.NoError(t, err)
	_, err = s.Save(map[string][]string{"links": {"3"}})
	assert.ErrorContains(t, err, "missing/catalyst.toml could not be saved: its folder does not exist. Make that, or give --config")
}
