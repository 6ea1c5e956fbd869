package parser

import (
	"strings"
	"testing"

	"github.com/PuerkitoBio/goquery"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/html"

	"github.com/catalyst/catalyst/internal/testenv"
)

func TestSelectorsCopiedFromABrowserMatch(t *testing.T) {
	const page = `<table id=t><tr><td><a href=/1>x</a><tr><td><a href=/2>x</a></table>
		<ul class="md:flex"><li>Sign in, or <a href=/3>not</a><li id=4x><a href=/4 title="a > b, c">x</a></ul><a href=/5>x</a>`
	for selector, want := range map[string]string{
		`#t > tbody > tr > td > a`: "/1 /2", `#t>tbody>tr:nth-child(2)>td>a`: "/2", `body > a`: "/5",
		`html a:last-child:not([title])`: "/1 /2 /3 /5",
		`li:contains("Sign in, or") a`:   "/3", `li + li a, table ~ a`: "/4 /5", `.md\:flex > :first-child`: "/3", `#\34 x > a`: "/4",
		`[title="a > b, c"]`: "/4", `ul:has(li > a) + a`: "/5", `table + a`: "",
	} {
		p, err := New([]string{selector}, nil)
		require.NoError(t, err)
		doc, err := p.HTML(Source{URL: site, Body: []byte(page)})
		require.NoError(t, err)
		assert.Equal(t, want, marked(doc, Skipped), selector)
	}
}

// marked returns the paths of the links that have a mark.
func marked(doc *Document, mark Mark) string {
	var found Document
	for _, l := range doc.Links {
		if l.Marks&mark != 0 {
			found.Links = append(found.Links, l)
		}
	}
	return targets(&found)
}

func TestSelectorsMatchWhatGoqueryDoesOnRealPages(t *testing.T) {
	total := 0
	for name, page := range testenv.Pages(t) {
		root, _ := buildTree(page)
		for _, selector := range []string{"div div > ul a", "li + li > a, h2 ~ p", "body > :nth-child(2) li:nth-child(odd)",
			"p:contains(the) a[href^='/']"} {
			var s selectors
			require.NoError(t, s.add(selector, Skipped))
			want := map[*html.Node]Mark{}
			for _, n := range goquery.NewDocumentFromNode(root).Find(selector).Nodes {
				want[n] = Skipped
			}
			got, whole := s.match(root)
			assert.True(t, whole && assert.ObjectsAreEqual(len(want), len(got)), "%s on %s", selector, name)
			for n := range want {
				assert.Equal(t, Skipped, got[n], "%s on %s", selector, name)
			}
			total += len(want)
		}
	}
	assert.Greater(t, total, 100)
}

func TestNoLinkEscapesASelectorThatCostsTooMuch(t *testing.T) {
	p, err := New([]string{"li:contains(Delete) > a"}, nil)
	require.NoError(t, err)
	page := strings.Repeat("<ul><li>", 200) + strings.Repeat("<p>some text", 20_000) + "<ul><li>Delete <a href=/x>it</a>"
	doc, err := p.HTML(Source{URL: site, Body: []byte(page)})
	require.NoError(t, err)
	assert.True(t, doc.Truncated)
	assert.Equal(t, "/x", marked(doc, Skipped))
}

func TestASelectorInsideAnotherSpendsItsStepsBeforeItRuns(t *testing.T) {
	for _, selector := range []string{"div:has(.ad div a)", "a:not(.x div div a)", "a:not(b ~ a ~ a ~ a)"} {
		p, err := New([]string{selector}, nil)
		require.NoError(t, err)
		for depth, truncated := range map[int]bool{1: false, 500: true} {
			doc, err := p.HTML(Source{URL: site, Body: []byte(strings.Repeat("<div>", depth) + strings.Repeat("<a href=/a>x</a>", depth))})
			require.NoError(t, err)
			assert.Equal(t, truncated, doc.Truncated, selector)
		}
	}
	assert.Zero(t, nestedCombinators(`:not(.a, .b > c):contains("two words"):nth-child(2n + 1):not([title="a b"])`))
}
