package weburl

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/testenv"
)

func TestAgreesWithRegularExpressions(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		s := rapid.StringMatching("[ab]{0,6}").Draw(t, "s")
		pattern := rapid.StringMatching("[ab*]{0,5}").Draw(t, "pattern")
		re := "^" + strings.ReplaceAll(pattern, "*", ".*")
		require.Equal(t, regexp.MustCompile(re).MatchString(s), MatchPrefix(s, pattern))
		require.Equal(t, regexp.MustCompile(re+"$").MatchString(s), MatchPattern(s, pattern))
	})
}

func TestEscape(t *testing.T) {
	assert.Equal(t, "/a~%2F%C3%A9%C3%A9%7C*%2A%25", EscapePattern("/%61%7e%2fé%c3%a9|*%2a%"))
}
