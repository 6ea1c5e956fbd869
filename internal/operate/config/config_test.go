package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	dir := t.TempDir()
	env := map[string]string{
		"CATALYST_LINKS": "2", "CATALYST_IMAGES": "2", "CATALYST_DENY_NET": "10.0.0.0/8, ::1",
		"CATALYST_CONFIG": write(t, dir, "c.toml", "links = 3\nimages = 3\nhost_rate = 0.5\nmax-rate = '8Mbit'\ndata-dir = 'd'\nwarm = true"),
	}
	s, err := Load(Sources{Flags: map[string][]string{"links": {"1"}}, Getenv: func(name string) string { return env[name] }})
	require.NoError(t, err)
	assert.Equal(t, []int{1, 2, 64, 1e6}, []int{s.Links, s.Images, s.Workers, int(s.MaxRate)})
	assert.InDelta(t, 0.5, s.HostRate, 0)
	assert.True(t, s.Warm)
	assert.Equal(t, filepath.Join(dir, "d"), s.DataDir)
	assert.Equal(t, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")}, s.DenyNet)
}

func TestFilesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	utf16 := func(text string) string {
		encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	}
	for _, save := range []func(string) string{utf16, func(text string) string { return "\ufeff" + text }} {
		dir := t.TempDir()
		write(t, dir, "deny.txt", save("a.test\r\n# a comment\r\nb.test/x\r\n"))
		s, err := Load(Sources{File: write(t, dir, "c.toml", save("links = 4\r\ndeny-list = ['deny.txt']\r\n"))})
		require.NoError(t, err)
		assert.True(t, s.Links == 4 && s.Rules.Deny.Match("http://a.test/") && s.Rules.Deny.Match("http://b.test/x"))
	}
}

func TestErrorsNameTheCauseAndTheCure(t *testing.T) {
	for text, want := range map[string]string{
		"images = 1\nlnks = 3":             `c.toml:2: unknown key "lnks"; did you mean links?`,
		"[cache]\nlinks = 3":               `c.toml:1: unknown key "cache"; the keys are the flags`,
		"links = -1":                       `c.toml:1: links = "-1": use a whole number`,
		"max-traffic = '0.5x'":             "use a multiple",
		"nodes = ['a=h', 'b=h:3152']":      "four ports",
		"nodes = 'a b=h'":                  "use a name",
		"nodes = 'h'":                      "use NAME=HOST",
		"node = 'a'":                       "not in --nodes",
		"squid = ['h:1', 'h:2']":           "twice",
		"squid-icp = ['h:1', 'i:2']":       "one of both",
		"links = [1]":                      "give one value",
		"\nstore-size = 2GB":               "c.toml:2: ",
		"store-size = '1,5GB'":             "use a size such as",
		"store-size = 10":                  "with its unit",
		"host-rate = nan":                  "use a number",
		"http = '3150'":                    "use HOST:PORT",
		"allow-net = ['10.0.0.0/33']":      "use an address or a range",
		"skip-selector = 'a['":             "skip-selector",
		"deny-list = 'none.txt'":           "no such file",
		"ca-file = 'c.toml'":               "no certificate",
		"parent-proxy = 'u:secret@nohost'": `"…@nohost"`,
		"host-rate = 1\nhost_rate = 2":     "given twice",
	} {
		_, err := Load(Sources{File: write(t, t.TempDir(), "c.toml", text)})
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "\n")
	}
}

func TestAChangeIsWholeOrNothingAndSaysWhetherItLasts(t *testing.T) {
	path := write(t, t.TempDir(), "c.toml", "links = 3")
	s, err := Load(Sources{File: path, Flags: map[string][]string{"images": {"2"}}})
	require.NoError(t, err)
	for name, want := range map[string]string{"lnks": "did you mean links?", "allow-net": "set --save", "data-dir": "restart",
		"policy": "use order"} {
		_, err := s.With(map[string]string{"links": "9", name: "x"})
		require.ErrorContains(t, err, want)
	}
	next, err := s.With(map[string]string{"links": "5", "images": "4", "max-traffic": "2x", "dry-run": "false"})
	require.NoError(t, err)
	assert.Equal(t, []int{3, 5}, []int{s.Links, next.Links})
	assert.Contains(t, next.Lasts("links"), "back to 3: to keep it, put `links = 5` in "+path)
	assert.Contains(t, next.Lasts("max-traffic"), `max-traffic = "2x"`)
	assert.Contains(t, next.Lasts("images"), "change serve's --images")
	assert.Contains(t, next.Lasts("dry-run"), "It outlives")
}

func TestAReloadTakesTheLatestWishAndLeavesWhatNeedsARestart(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "deny.txt", "a.test")
	s, err := Load(Sources{File: write(t, dir, "c.toml", "links = 3\ndeny-list = 'deny.txt'")})
	require.NoError(t, err)
	s, err = s.With(map[string]string{"links": "5", "images": "4"})
	require.NoError(t, err)

	write(t, dir, "c.toml", "links = 7\nstore-size = 'big'")
	_, _, err = s.Reread()
	require.ErrorContains(t, err, "c.toml:2")

	write(t, dir, "deny.txt", "b.test")
	write(t, dir, "c.toml", "links = 7\ndeny-list = 'deny.txt'\nstore-size = '1GB'")
	next, ignored, err := s.Reread()
	require.NoError(t, err)
	next, err = s.KeepChanges(next)
	require.NoError(t, err)
	assert.Equal(t, []string{"store-size"}, ignored)
	assert.Equal(t, []int{7, 4, 2e9}, []int{next.Links, next.Images, int(next.StoreSize)})
	assert.True(t, next.Rules.Deny.Match("http://b.test/") && !next.Rules.Deny.Match("http://a.test/"))
}

func TestOneListGivesEachNodeAndSquidItsAddresses(t *testing.T) {
	s, err := Load(Sources{File: write(t, t.TempDir(), "c.toml",
		"nodes = ['a=10.0.0.1', 'B=[fd00::2]:4000']\nnode = 'b'\nfeed = ':9'\nsquid = ['10.0.0.8:3128', '10.0.0.9:8080']")})
	require.NoError(t, err)
	assert.Equal(t, []Address{{"fd00::2", 4001}, {"0.0.0.0", 9}, {"10.0.0.1", 3153}, {"10.0.0.9", 3130}},
		[]Address{s.ICP, s.Feed, s.Nodes[0].ICAP, s.Squids[1].ICP})
}
