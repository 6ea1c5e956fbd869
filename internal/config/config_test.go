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
