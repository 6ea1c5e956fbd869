package pagelinks

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEachFormOfBlockListDeniesItsNames(t *testing.T) {
	for _, list := range []string{
		"games.test", " Games.Test. # why", ".games.test", "*.games.test", "http://games.test/",
		"127.0.0.1 localhost\n0.0.0.0\tads.test games.test", "address=/ads.test/games.test/0.0.0.0", "address=/games.test/#",
		"local=/games.test/",
		"[Adblock Plus 2.0]\n! Title: a list\n||games.test^", "||games.test^$third-party,image", "||games.test/play^", "||games.test^*/a",
		"|http://www.games.test/|", "||games.test^\n@@||uni.edu^\nuni.edu##.advert\nuni.edu#@#.banner",
	} {
		p := patterns(t, list)
		assert.True(t, p.Match(at(t, "//www.games.test/play/a")), list)
		for _, other := range []string{"/people.html", "//wargames.test/play/a", "//games.test.example/play/a", "//localhost/"} {
			assert.False(t, p.Match(at(t, other)), "%s denies %s", list, other)
		}
	}
}

func TestAListedAddressIsDeniedInAnySpelling(t *testing.T) {
	p := patterns(t, "203.0.113.7\n0xcb.0.113.8\n2001:DB8:0::1\nbücher.test")
	for _, u := range []string{"//203.0.113.7/", "//203.0.113.8/", "//[2001:db8::1]:81/", "//www.xn--bcher-kva.test/"} {
		assert.True(t, p.Match(at(t, u)), u)
	}
	assert.False(t, p.Match(at(t, "//203.0.113.9/")))
}

func TestALineThatWouldDenyNothingIsNamed(t *testing.T) {
	for want, rules := range map[string][]string{
		"--deny-net": {"203.0.113.0/24", "203.0.113.0/255.255.255.0", "203.0.113.5-203.0.113.9", "2001:db8::/32"},
		"regular expression": {
			"www.college.test/(people|staff)", "college.test/people|staff", "ads[0-9].test", `games\.test`, "^http://games.test",
			"college.test/~[a-z]+/", "college.test/(.+)/edit", "(games|ads).test",
		},
		"not a domain": {`local-zone: "games.test" refuse`, "games.test CNAME .", "domain=games.test", "<html>"},
	} {
		for _, rule := range rules {
			_, err := new(Patterns).AddList(strings.Lines("a.test\n" + rule))
			require.ErrorContains(t, err, "line 2", rule)
			require.ErrorContains(t, err, want, rule)
		}
	}
	p := patterns(t, "wiki.test/Go_(game)\nshop.test/find?size[]=1|2")
	assert.True(t, p.Match(at(t, "//wiki.test/Go_(game)")), "a real path may have parentheses")
}

func TestTheAdvisedFormsOfAWordMatch(t *testing.T) {
	for rule, u := range map[string]string{"*casino*.*": "//www.bigcasino1.test/", "*casino*": "/a/casinos", ".casino": "//big.casino/"} {
		p := patterns(t, rule)
		assert.True(t, p.Match(at(t, u)), rule)
		assert.False(t, p.Match(at(t, "/people.html")), rule)
	}
}

func TestAListedNameTakesLittleMemory(t *testing.T) {
	const names = 200_000
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var p Patterns
	before := live()
	_, err := p.AddList(func(yield func(string) bool) {
		for n := range names {
			yield(fmt.Sprintf([]string{"site%d.blogs.test", "0.0.0.0 site%d.blogs.test", "||site%d.blogs.test^"}[n%3], n))
		}
	})
	require.NoError(t, err)
	assert.Less(t, live()-before, int64(16*names))
	assert.True(t, p.Match(at(t, "//www.site199999.blogs.test/")))
	assert.False(t, p.Match(at(t, "//site200000.blogs.test/")))
}
