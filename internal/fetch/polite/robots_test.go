package polite

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRFC9309(t *testing.T) {
	const all = "User-agent: *\n"
	for name, c := range map[string]struct{ text, allowed, refused string }{
		"prefix":           {all + "Disallow: /a", "/ /A /b/a", "/a /ab /a?x"},
		"empty rule":       {all + "Disallow:", "/a", ""},
		"longest wins":     {all + "Allow: /a\nDisallow: /a/b\nAllow: /a/b/c", "/a /a/b/c", "/a/b"},
		"allow wins a tie": {all + "Disallow: /a\nAllow: /a", "/a", ""},
		"wildcards":        {all + "Disallow: /*.gif$\nDisallow: /*?*s=", "/a.gif?x /s=", "/a/b.gif /a?b&s=1"},
		"escapes": {all + "Disallow: /é\nDisallow: /%62\nDisallow: /c%2fd\nDisallow: /e-%2A\nDisallow: /f$g", "/c/d /e-x",
			"/%c3%a9 /b /c%2Fd /e-* /f$g"},
		"own group":        {all + "Disallow: /\nUser-agent: CATALYST/1.0\nDisallow: /a", "/b", "/a"},
		"own name with *":  {all + "Disallow: /\nUser-agent: catalyst*\nDisallow: /a", "/b", "/a"},
		"own empty group":  {all + "Disallow: /\nUser-agent: catalyst", "/b", ""},
		"another's name":   {"User-agent: cat\nUser-agent: catalyst-bot\nDisallow: /", "/a", ""},
		"groups merge":     {all + "Disallow: /a\nUser-agent: x\nDisallow: /b\n" + all + "Disallow: /c", "/b", "/a /c"},
		"several agents":   {all + "\nSitemap: /s\nUser-agent: x\n\nDisallow: /a", "/b", "/a"},
		"before any group": {"Disallow: /a\n" + all, "/a", ""},
		"untidy":           {"\ufeffUSER-AGENT :* # all\rnonsense\r\n\tdisallow : /a # why", "/b", "/a"},
		"cut at the limit": {all + "Disallow: /\n" + strings.Repeat("#", maxRobotsText-35) + "\nAllow: /public", "", "/public /a"},
	} {
		rules := parseRobots(c.text)
		for target := range strings.FieldsSeq(c.allowed) {
			assert.True(t, rules.Allows(target), "%s: %s", name, target)
		}
		for target := range strings.FieldsSeq(c.refused) {
			assert.False(t, rules.Allows(target), "%s: %s", name, target)
		}
	}
}

func TestCrawlDelay(t *testing.T) {
	assert.Equal(t, 1500*time.Millisecond, parseRobots("User-agent: x\nCrawl-delay: 9\nAllow: /\nUser-agent: *\nCrawl-delay: 1.5").Delay)
	assert.Equal(t, time.Second, parseRobots("User-agent: *\nCrawl-delay: 1\n\nUser-agent: x\nCrawl-delay: 3600").Delay)
	assert.Zero(t, parseRobots("User-agent: *\nCrawl-delay: NaN\nCrawl-delay: -1").Delay)
}

func TestAdvice(t *testing.T) {
	for body, want := range map[string]float64{
		`[{"user_agent":"prefetch-proxy","disallow":true}]`:                              0,
		`[{"user_agent":"*","disallow":true},{"user_agent":"catalyst","fraction":0.25}]`: 0.25,
		`[7,{"user_agent":"*","disallow":true,"fraction":"x"}]`:                          0,
		`[{"user_agent":"other","disallow":true},{"user_agent":"*","fraction":7}]`:       1,
		`[{"user_agent":"*","fraction":"0.5"}]`:                                          1, `[{"user_agent":"*","fraction":[]}]`: 1,
		`[{"user_agent":"*","fraction":null}]`: 1,
		`<html>`:                               1,
	} {
		assert.InDelta(t, want, parseAdvice([]byte(body)), 0, body)
	}
}

func FuzzRobots(f *testing.F) {
	f.Add("User-agent: *\nDisallow: /a*b$\nCrawl-delay: 1", "/a%2")
	f.Fuzz(func(t *testing.T, text, target string) {
		rules := parseRobots(text)
		require.GreaterOrEqual(t, rules.Delay, time.Duration(0))
		require.True(t, rules.Allows(target) || strings.Contains(strings.ToLower(text), "disallow"))
		require.InDelta(t, 0.5, parseAdvice([]byte(text)), 0.5)
	})
}
