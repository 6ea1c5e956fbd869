package weburl

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/testenv"
)

func TestKeyTidiesOnlyTheAuthority(t *testing.T) {
	for raw, want := range map[string]URL{
		"HTTP://Example.EDU.:80/a/../B/%41?x=Y#f": "http://example.edu/a/../B/%41?x=Y",
		"https://a:443":                         "https://a/",
		"http://a:443?":                         "http://a:443/?",
		"http://[::1]:080/":                     "http://[::1]/",
		"http://u:p@a/":                         "",
		"ftp://a/":                              "",
		"a:443":                                 "",
		"http:///a":                             "",
		"http://a/b c":                          "",
		"http://a/\r\nX: y":                     "",
		"http://a:99999/":                       "",
		"http://a/" + strings.Repeat("x", 9000): "",
	} {
		got, ok := Key(raw)
		assert.Equal(t, want, got, raw)
		assert.Equal(t, want != "", ok, raw)
	}
}

func TestParts(t *testing.T) {
	parts := func(u URL) []string {
		return []string{u.Origin(), u.Host(), u.Hostname(), u.Address(), u.Path(), u.Site()}
	}
	assert.Equal(t, []string{"https://www.ox.ac.uk", "www.ox.ac.uk", "www.ox.ac.uk", "www.ox.ac.uk:443", "/a", "ox.ac.uk"},
		parts("https://www.ox.ac.uk/a?b/c"))
	assert.Equal(t, []string{"http://[::1]:81", "[::1]:81", "::1", "[::1]:81", "/", "::1"}, parts("http://[::1]:81/"))
	assert.Equal(t, "127.0.0.2", URL("http://127.0.0.2/").Site())
}

func TestResolveSpellsAsChromiumSends(t *testing.T) {
	b, err := NewBase("http://a/d/e", nil)
	require.NoError(t, err)
	got, err := b.Resolve("/a|b^c[d] é%7e.png?q=a|b^c'd#x")
	require.NoError(t, err)
	assert.Equal(t, "http://a/a%7Cb%5Ec[d]%20%C3%A9%7e.png?q=a|b^c%27d", got)

	b, err = NewBase("http://a/", charmap.Windows1252)
	require.NoError(t, err)
	got, err = b.Resolve("é?é日")
	require.NoError(t, err)
	assert.Equal(t, "http://a/%C3%A9?%E9%26%2326085%3B", got)
}

func TestKeysAreStableAndTheShortcutChangesNothing(t *testing.T) {
	b, err := NewBase("http://a.test:81/d/e?f", nil)
	require.NoError(t, err)
	piece := rapid.SampledFrom([]string{
		"/", "/", "/", "a", "B", ".", "..", "%2e", "?", "#", "\\", " ", "|", "é", ":", "@", "0", "//", "http://a.test:81", "HTTPS://X.",
	})
	testenv.Property(t, func(t *rapid.T) {
		ref := strings.Join(rapid.SliceOfN(piece, 0, 8).Draw(t, "ref"), "")
		got, err := b.Resolve(ref)
		slow, slowErr := b.parse(ref)
		require.Equal(t, slowErr == nil, err == nil)
		require.Equal(t, slow, got)
		if key, ok := Key(got); ok {
			require.EqualValues(t, got, key)
			typed, err := Parse(got)
			require.NoError(t, err)
			require.Equal(t, key, typed)
		}
	})
}

func TestTheShortcutLeavesOddHostsAndTargetsToTheLibrary(t *testing.T) {
	b, err := NewBase("http://a.test/d/e?f", nil)
	require.NoError(t, err)
	hosts := []string{
		"a.test", "b.test", "B.test", "b.test.", "b..test", "-b_--.test", "b.test:80", "b.test:443", "u@b.test", "xn--a.test",
		"xn--9ca.test", "é.test", "0x7f.1", "b.0xf", "b.9", "b%2etest", strings.Repeat("b", 300), "",
	}
	targets := []string{"", "?a", "//a", "/a//b", "/a/./b", "/a/%2E%2e/b", "/a/..", "/%", "/%zz", "/a?", "/a?b?/../c", "/c:/a"}
	for c := range rune(0x80) {
		targets = append(targets, "/a"+string(c)+"b", "/a?b"+string(c))
	}
	for _, scheme := range []string{"http://", "https://", "HTTP://", "ftp://", "//"} {
		for _, host := range hosts {
			for _, target := range targets {
				ref := scheme + host + target
				want, _ := b.parse(ref)
				got, _ := b.Resolve(ref)
				require.Equal(t, want, got, "%q", ref)
			}
		}
	}
}

func TestWebPlatformCases(t *testing.T) {
	data, err := os.ReadFile(testenv.Data(t, "url/urltestdata.json"))
	require.NoError(t, err)
	var rows []json.RawMessage
	require.NoError(t, json.Unmarshal(data, &rows))
	checked, refused := 0, 0
	for _, row := range rows {
		var c struct {
			Input, Base, Href string
			Failure           bool
		}
		if json.Unmarshal(row, &c) != nil {
			continue // This entry is a comment.
		}
		want, _ := Key(c.Href)
		var got URL
		if c.Base == "" {
			got, _ = Parse(c.Input)
		} else if b, err := NewBase(c.Base, nil); err == nil {
			resolved, _ := b.Resolve(c.Input)
			got, _ = Key(resolved)
		}
		checked++
		if got == "" && strings.Contains(string(want), "xn--") {
			refused++ // The standard now allows invalid Punycode.
			continue
		}
		if want != "" {
			want = URL(want.Origin() + strings.ReplaceAll(want.Path(), "|", "%7C") + want.Target()[len(want.Path()):])
		}
		assert.Equal(t, want, got, "%q against %q", c.Input, c.Base)
	}
	t.Logf("%d cases, %d refused", checked, refused)
	assert.Greater(t, checked, 800)
	assert.LessOrEqual(t, refused, 7)
}

func FuzzKey(f *testing.F) {
	f.Add("HTTP://A.:80/b?c#d")
	f.Add("https://[::1]:8/")
	f.Fuzz(func(t *testing.T, raw string) {
		if key, ok := Key(raw); ok {
			again, _ := Key(key.Origin() + key.Target())
			require.Equal(t, key, again)
			require.NotEmpty(t, key.Site())
			key.Follow(raw)
		}
	})
}

func FuzzResolve(f *testing.F) {
	b, err := NewBase("http://a.test/d/e?f", nil)
	require.NoError(f, err)
	f.Add("https://b-1.test/c,d%2f;e?f=g&h+@~")
	f.Add("/a/b.c?d")
	f.Fuzz(func(t *testing.T, ref string) {
		if got, err := b.Resolve(ref); err == nil {
			want, err := b.parse(ref)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	})
}

func TestAQueryIsEscapedByteByByteInItsPagesCharset(t *testing.T) {
	for query, c := range map[string]struct {
		charset encoding.Encoding
		want    string
	}{
		"表ァ\u3000 é": {japanese.ShiftJIS, `%95\%83@%81@%20%26%23233%3B`},
		"功一":         {traditionalchinese.Big5, `%A5\%A4@`},
		"丂乗":         {simplifiedchinese.GBK, `%81@%81\`},
		"日本a":        {japanese.ISO2022JP, `%1B$BF|K\%1B(Ba`},
	} {
		b, err := NewBase("http://a/", c.charset)
		require.NoError(t, err)
		got, err := b.Resolve("?" + query + " \n")
		require.NoError(t, err)
		assert.Equal(t, "http://a/?"+c.want, got)
	}
}

func TestTheShortcutForRelativeLinksAgreesWithTheLibrary(t *testing.T) {
	bases := rapid.SampledFrom([]string{
		"http://a.test/", "https://a.test/d/e/f.htm", "http://a.test/d//e/?f/g", "http://a.test/d/./e/", "http://a.test/d/e#f/g",
		"http://a.test:80/d/e", "http://u@a.test/d/e", "http://a.test", "http://a.test?d/e", "http://a.test/d/%2e%2e/e", "http://a.test/d\\e/f",
		"http://A.test/d/e", "file:///d/e",
	})
	piece := rapid.SampledFrom([]string{"../", "../", "./", "/", "a", "B", "7", ".", "..", "%2e", "?", "#", ":", "@", "\\"})
	testenv.Property(t, func(t *rapid.T) {
		b, err := NewBase(bases.Draw(t, "base"), nil)
		require.NoError(t, err)
		ref := strings.Join(rapid.SliceOfN(piece, 0, 6).Draw(t, "ref"), "")
		got, _ := b.Resolve(ref)
		want, _ := b.parse(ref)
		require.Equal(t, want, got)
	})
}
