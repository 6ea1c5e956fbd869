package parser

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/testenv"
)

func TestTextAndScriptsEndWhereGoqueryEndsThem(t *testing.T) {
	piece := rapid.SampledFrom([]string{
		"<script>", "</script>", "</SCRIPT ", "</scripts>", "<script/>", "<script><!--<script>", "<!--", "-->", "<", ">", "</", "x", "\"",
		"&amp;", "<a href=x>y</a>", "<style>", "</style>", "<textarea>", "</textarea>", "<title>", "</title>", "<p title='>'>", "<![CDATA[", "<?",
	})
	testenv.Property(t, func(t *rapid.T) {
		page := "<body>" + strings.Join(rapid.SliceOfN(piece, 0, 12).Draw(t, "page"), "") + ">"
		ours, goquerys := bothTrees(t, []byte(page))
		require.Equal(t, goquerys, ours)
	})
}

func TestAPageHasTheSameResourcesWithoutItsLinks(t *testing.T) {
	p, err := New([]string{"footer"}, nil)
	require.NoError(t, err)
	check := func(address string, page []byte) {
		whole, err := p.HTML(Source{URL: address, Body: page})
		require.NoError(t, err)
		part, err := p.Resources(Source{URL: address, Body: bytes.Clone(page)})
		require.NoError(t, err)
		assert.Empty(t, part.Links, address)
		assert.Equal(t, whole.Resources, part.Resources, address)
		assert.Equal(t, whole.Frames, part.Frames, address)
	}
	check(site+"/d/e", []byte(`<base href=/b/><a href=x><img src=1></a><div hidden><img src=2></div><footer><img src=3></footer>`+
		`<noscript><img src=4></noscript><template><img src=5></template><p style="background:url(6)"><iframe src=7></iframe>`))
	for address, page := range testenv.Pages(t) {
		check(address, page)
	}
}
