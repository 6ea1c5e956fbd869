package pagelinks

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/parser"
)

func TestRoles(t *testing.T) {
	e := newExtractor(t)
	e.Parser, _ = parser.New(nil, nil)
	link := func(href string) string { return `<a href="` + href + `">Owls</a>` }
	for want, pages := range map[Role][]string{
		Plain:        {link("/a"), link("/go"), link("/t/tags"), `<nav>` + link("/a") + `</nav><h2>` + link("/a")},
		NextPage:     {`<nav><a href=/a>Next</a>`, `<link rel=next href=/a>` + link("/a")},
		InText:       {`<p>These birds hunt at night, and are seldom seen by day. ` + link("/a")},
		Headline:     {`<h2>` + link("/a"), `<h2>` + link("/user/kim/a-story"), `<a href=/a><img src=i></a><h2>` + link("/a")},
		SideHeadline: {`<aside><h2>` + link("/a")},
		Menu:         {`<nav>` + link("/a"), link("/about-us.html"), `<div hidden><nav>` + link("/a") + `</nav></div><footer>` + link("/a")},
		Home:         {link("/"), link("/en-gb/"), link("/index.php"), `<h1>` + link("/")},
		Byline: {link("/members/kim/"), link("/tag/owls"), link("/index.php?/profile/8-kim/"), `<h2>` + link("/t/7/post-12"),
			`<p class=byline>` + link("/a")},
		Footer: {`<footer>` + link("/a"), link("/privacy-policy")},
	} {
		for _, page := range pages {
			list, _ := e.page(t, site+"/t/7", page, http.Header{})
			require.Len(t, list.Links, 1, page)
			assert.Equal(t, want.String(), list.Links[0].Role.String(), page)
		}
	}
	list, _ := e.page(t, site+"/members/", link("/members/kim/"), http.Header{})
	assert.Equal(t, Plain, list.Links[0].Role, "a list of members is about them")
}
