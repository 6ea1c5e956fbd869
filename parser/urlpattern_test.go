package parser

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// Chromium's URLPattern matches each pattern's first URL. It matches none of the others.
func TestASitesOwnExclusionsAreReadAsABrowserReadsThem(t *testing.T) {
	for pattern, links := range map[string][]string{
		"/oiseaux/été":       {"/oiseaux/%C3%A9t%C3%A9", "/oiseaux/hiver"},
		"/птицы/*":           {"/птицы/a", "/рыбы/a"},
		"/%e9%b3%a5/*":       {"/鳥/a", "/a"},
		"/my birds/*":        {"/my%20birds/a", "/my/a"},
		"/birds/:id?":        {"/birds", "/birdsong"},
		"/birds/:rest*":      {"/birds/a/b", "/bird"},
		"/birds/(\\d+)?/top": {"/birds/top", "/birds/a/top"},
		"/birds/:année":      {"/birds/2026", "/birds/2026/5"},
		"/birds/*?":          {"/birds", "/fish"},
		"/birds\\?*":         {"/birds", "/birds/a"},
		"/*\\?(.+)":          {"/birds?a", "/birds"},
		"/birds#*":           {"/birds", "/birds/a"},
		"../birds/*":         {"/birds/a", "/fish/a"},
		"/fish/../birds/*":   {"/birds/a", "/fish/a"},
		"//a.test/birds/*":   {"/birds/a", "/fish/a"},
	} {
		page := `<meta charset=utf-8><script type=speculationrules>{"prefetch":[{"where":{"not":{"href_matches":` + strconv.Quote(pattern) +
			`}}}]}</script>` +
			`<a href="` + strings.Join(links, `">z</a><a href="`) + `">z</a>`
		for i, link := range parsePage(t, page).Links {
			assert.Equal(t, i == 0, link.Marks&OptOut != 0, "%s and %s", pattern, link.URL)
		}
	}
}
