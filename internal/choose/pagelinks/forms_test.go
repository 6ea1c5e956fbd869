package pagelinks

import (
	"fmt"
	"html"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// form is a row of a table in testdata/forms: one link as an application writes it. Its kind is one of these:
//
//	page     an ordinary page
//	learned  a page whose query needs clicks to be accepted
//	lost     a page that the rules cannot tell from an action, a token or a setting
//	waste    harmless, but no more worth a slot than a menu
//	setting  a choice of language, skin or order, which an allow rule may accept
//	action   an action or its form, which nothing may accept
type form struct{ kind, href, markup string }

func readForms(t *testing.T, file string) (forms []form) {
	t.Helper()
	table, err := os.ReadFile(file)
	require.NoError(t, err)
	for row := range strings.Lines(string(table)) {
		if strings.HasPrefix(row, "#") {
			continue
		}
		f := strings.Split(row, "\t")
		require.Len(t, f, 5, row)
		forms = append(forms, form{f[0], f[1],
			fmt.Sprintf(`<a href="%s" %s><img src=i.png> %s</a>`, html.EscapeString(f[1]), f[3], html.EscapeString(f[2]))})
	}
	return forms
}

func TestTheLinksOfCampusSoftware(t *testing.T) {
	files, err := filepath.Glob("testdata/forms/*.tsv")
	require.NoError(t, err)
	require.Len(t, files, 7)
	plain, allowing := newExtractor(t), newExtractor(t)
	allowing.Rules = NewRules(RulesConfig{Allow: patterns(t, "a.test")})
	for _, file := range files {
		for _, f := range readForms(t, file) {
			list, verdicts := plain.page(t, site+"/start", f.markup, http.Header{})
			require.Len(t, verdicts, 1, f.markup)
			why := verdicts[0].Reason
			switch f.kind {
			case "page":
				assert.Equal(t, reason.None, why, "%s: %s is refused as %s", file, f.markup, why)
			case "learned":
				assert.Len(t, list.Queries, 1, "%s: %s cannot be learned", file, f.markup)
			case "waste":
				assert.True(t, len(list.Links) == 0 || list.Links[0].Role.Tier() >= MenuTier, "%s: waste %s is chosen", file, f.markup)
			case "action":
				allowed, _ := allowing.page(t, site+"/start", f.markup, http.Header{})
				assert.Empty(t, allowed.Links, "%s: action %s is chosen under an allow rule", file, f.markup)
				fallthrough
			case "setting", "lost":
				assert.Empty(t, list.Links, "%s: action %s is chosen", file, f.markup)
				assert.Empty(t, list.Queries, "%s: action %s may be learned", file, f.markup)
			default:
				t.Errorf("%s: unknown kind %q", file, f.kind)
			}
		}
	}
}
