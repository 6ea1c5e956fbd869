package pagelinks

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/reason"
)

const pageQueries = `/mod/page/view.php?id=42 /viewtopic.php?f=2&t=7&start=25 /doku.php?id=birds /doku.php?id=wiki:syntax
	/list?page=2 /?p=41
	/w/index.php?title=Delete_key /w/index.php?title=Caf%C3%A9_society /index.php?topic=41.15 /showthread.php?41-A-title/page2
	/index.php?/topic/41-a-title/
	/index.php?option=com_content&view=article&id=4&Itemid=9 /address.php?id=4 /research/?page=2 /how-to-edit-video?page=2
	/doku.php?id=courses:cs101 /doku.php?id=strength /forum.php?mod=viewthread&tid=5 /recherche/equipes?page=2 /?page=new-students`

func TestAQueryThatOnlyNamesAPageIsAccepted(t *testing.T) {
	r, old := NewRules(RulesConfig{}), NewRules(RulesConfig{NoQueries: true})
	for ref := range strings.FieldsSeq(pageQueries) {
		assert.Equal(t, reason.None, r.Page(at(t, ref), "uni.edu"), ref)
		assert.Equal(t, reason.Query, old.Page(at(t, ref), "uni.edu"), ref)
	}
	assert.Zero(t, old.Shape(at(t, "/a?record=4")))
}

func TestNoClicksCanMakeTheseQueriesPages(t *testing.T) {
	r := NewRules(RulesConfig{})
	for ref := range strings.FieldsSeq(`/a? /a?q=owls /a?s=owls&page=2 /search?page=2 /a?id=4&keywords=owls
		/index.php?page=search /index.php?/search/
		/a?id=4&action=timetable /a?id=4&do=history /a?id=4;sa=sticky /a?page=logout /a?page=edit /index.php?/topic/4/delete /a?id=4&vote=1
		/a?id=4&sid=1 /a?id=4&_wpnonce=1 /a?id=4&token=1 /a?id=Zk3q9XbT7mW2pL8vR4nYc6Hd /a?id=ann@uni.edu /a?id=4&hash=5c1e /a?id=4&key=1
		/a?id=4&lang=de /a?id=4&sort=date /a?id=4&format=xml /a?id=4&type=rss /a?id=4&utm_user=x /a?id=http://b.test/ /a?id=report.pdf
		/index.php?/cart/additem/5 /results.php?title=birds`) {
		assert.NotEqual(t, reason.None, r.Page(at(t, ref), "uni.edu"), ref)
		assert.False(t, r.Page(at(t, ref), "uni.edu") == reason.Query && r.Shape(at(t, ref)) != 0, ref)
	}
}

func TestShapes(t *testing.T) {
	r := NewRules(RulesConfig{})
	shape := r.Shape(at(t, "/show?record=4&tab=notes&id=owls"))
	assert.Equal(t, shape, r.Shape(at(t, "/show?id=larks&tab=notes&record=71")))
	for ref := range strings.FieldsSeq(`/show?record=4&tab=loans&id=owls /show?record=4&tab=notes /other?record=4&tab=notes&id=owls
		//b.uni.edu/show?record=4&tab=notes&id=owls /a?id=x7Kp2 /a?t=1703412345`) {
		assert.NotContains(t, []Shape{0, shape}, r.Shape(at(t, ref)), ref)
	}
	assert.Equal(t, Shape(xxhash.Sum64String("http://www.uni.edu/show?id&record&tab=notes")), shape, "shapes are stored")
}

func TestAPagersNextLinkMayKeepTheKeysOfItsList(t *testing.T) {
	for query, want := range map[string]reason.Reason{
		"colour=red&sort=date&curpage=2": reason.None, "colour=red": reason.Query, "q=owls&page=2": reason.Query, "page=2&sid=1": reason.Token,
		"finish=1&page=2": reason.Query, "colour=blue&page=2": reason.Query,
	} {
		_, verdicts := newExtractor(t).page(t, site+"/list?colour=red&q=owls", `<a href="/list?`+query+`">Next</a>`, http.Header{})
		assert.Equal(t, want, verdicts[0].Reason, query)
	}
}

func TestMarkupExcludesAQueryWhateverItsShape(t *testing.T) {
	list, _ := newExtractor(t).page(t, site+"/",
		`<a href=/a?record=1>Owls</a><a href=/a?record=2>Unsubscribe</a><a href=/a?record=3 hidden>x</a>`, http.Header{})
	if assert.Len(t, list.Queries, 1) {
		assert.EqualValues(t, site+"/a?record=1", list.Queries[0].URL)
	}
	assert.Equal(t, reason.ActionText, list.Excluded.Against(site+"/a?record=2"))
}
