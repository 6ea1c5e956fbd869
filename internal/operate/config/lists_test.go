package config

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func denying(t *testing.T, list string) Sources {
	return Sources{Flags: map[string][]string{"deny-list": {write(t, t.TempDir(), "list", list)}}}
}

func TestADenyListIsReadHoweverItWasSaved(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("a.test\r\nb.test\r\n")
	require.NoError(t, err)
	for _, list := range []string{"a.test\nb.test", "\ufeffa.test\r\nb.test\r\n", "a.test\rb.test\r",
		"a.test # caf\xe9\n\ufeffb.test\n", wide} {
		s, err := Load(denying(t, list))
		require.NoError(t, err, "%q", list)
		assert.True(t, s.Rules.Deny.Match("http://a.test/") && s.Rules.Deny.Match("http://b.test/"), "%q", list)
		assert.Empty(t, s.Warnings(nil))
	}
}

func TestADenyListThatDeniesNothingIsRefused(t *testing.T) {
	for list, want := range map[string]string{
		"# soon\n127.0.0.1 localhost\n": "denies nothing", "! Title\n@@||a.test^\n": "denies nothing",
		"\ncasino\npoker\n": `line 2: "casino" matches only a whole host name`, "a.test\r\n\r\n^b": "line 3", "\x1f\x8b\x08\x00": "unpack it",
	} {
		_, err := Load(denying(t, list))
		assert.ErrorContains(t, err, want, "%q", list)
	}
}

func TestAWordAmongNamesIsAWarning(t *testing.T) {
	s, err := Load(denying(t, "a.test\nxxx\n"))
	require.NoError(t, err)
	assert.True(t, s.Rules.Deny.Match("http://a.xxx/"))
	if warnings := s.Warnings(nil); assert.Len(t, warnings, 1) {
		assert.Contains(t, warnings[0], `list: line 2: "xxx"`)
	}
}

func TestAnEmptyDenyListIsAWarning(t *testing.T) {
	for _, list := range []string{"", "# Sites that have asked to be left alone.\r\n\r\n"} {
		s, err := Load(denying(t, list))
		require.NoError(t, err)
		assert.Contains(t, strings.Join(s.Warnings(nil), ""), "list: it is empty, so it denies nothing")
	}
}
