package markup

import (
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/cascadia"
	"github.com/stretchr/testify/assert"
	"golang.org/x/net/html"
)

func TestABrowserRefusesWhateverTheParserDoes(t *testing.T) {
	for _, sign := range Signs() {
		values := []string{"", "post", "application/pdf", "text/html", "get post", "GET"}
		for _, word := range sign.words {
			for _, form := range []string{"%", "x %", "%\tx", "x,%", "%_x", "btn %-x", "%_x_link btn", "%_url", "x%x"} {
				values = append(values, strings.ReplaceAll(form, "%", word), strings.ReplaceAll(form, "%", strings.ToUpper(word)))
			}
		}
		selector := cascadia.MustCompile(strings.Join(sign.Selectors(), ","))
		selects := func(value string) bool {
			return selector.Match(&html.Node{Type: html.ElementNode, Data: "a", Attr: []html.Attribute{{Key: sign.Attribute, Val: value}}})
		}
		assert.True(t, slices.ContainsFunc(values, sign.Matches), "%v", sign)
		for _, value := range values {
			assert.True(t, selects(value) || !sign.Matches(value), "%s=%q", sign.Attribute, value)
		}
		assert.True(t, sign.test == present || !selects("get") || !selects("false"), "%v selects every link", sign)
	}
}
