package main

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
)

// busyLog returns a site whose pages have ten links each, and a log of several batches whose readers favour the last links.
func busyLog(t *testing.T, pages int) (site, log string) {
	const links = 10
	site = t.TempDir()
	for page := range pages {
		html := fmt.Sprintf("<img src=%d.png>", page)
		for link := range links {
			html += fmt.Sprintf("<a href=%d.html>Read on</a>", (page+link+1)%pages)
		}
		save(t, filepath.Join(site, "s.test", fmt.Sprint(page, ".html")), fmt.Sprintf("%-1000s", html))
	}
	var lines strings.Builder
	random := rand.New(rand.NewPCG(1, 1))
	for visit := range 900 {
		page, referer := random.IntN(pages), "-"
		for click := range 5 {
			path := fmt.Sprintf("/%d.html", page)
			lines.WriteString(combined(visit%200, 3*visit+4*click, path, referer))
			referer = "http://s.test" + path
			lines.WriteString(combined(visit%200, 3*visit+4*click, fmt.Sprintf("/%d.png", page), referer))
			page = (page + links - random.IntN(3)) % pages
		}
	}
	return site, lines.String()
}

func TestASettingGivesTheSameResultInAnySweep(t *testing.T) {
	site, log := busyLog(t, 30)
	args := "- --lifetime 20s --site " + site + " --links "
	together := replayed(t, args+"1,2,3,4,5,6,7,8,9,10", log).Runs // So many take two passes.
	for _, links := range []int{3, 10} {
		assert.Equal(t, replayed(t, args+fmt.Sprint(links), log).Runs[0], together[links-1])
	}
	// A run that hoards has a history of its own, in place of the shared rankings.
	own := replayed(t, args+"3 --hoard-pages 1", log).Runs[0]
	assert.Greater(t, float64(own.ClicksCovered)/float64(own.Clicks), 0.9)
	assert.InEpsilon(t, own.ClicksCovered, together[2].ClicksCovered, 0.01)
}

func TestEachBudgetOfAListIsTriedWithTheMostLinks(t *testing.T) {
	site, log := busyLog(t, 1000)
	runs := replayed(t, "- --lifetime 20s --resource-lifetime 20s --host-rate 0 --links 1,10 --max-traffic 0,1.2x,1.5x --site "+site, log).Runs
	var tried []string
	for _, run := range runs {
		tried = append(tried, fmt.Sprint(run.Links, " within ", run.MaxTraffic))
	}
	require.Equal(t, []string{"1 within 0", "10 within 0", "10 within 1.2", "10 within 1.5"}, tried)
	assert.Greater(t, runs[1].TrafficRatio, 2.0)
	const allowance = 2.0 / 9 // A budget starts with 2 MB, and Squid alone fetches nearly 9 MB.
	for _, run := range runs[2:] {
		assert.InDelta(t, run.MaxTraffic+allowance, run.TrafficRatio, 0.05)
	}
}

func TestInAReplayAnEarlyClickJoinsItsPrefetchOnlyOverHTTPS(t *testing.T) {
	const line = "%.3f 0 10.0.0.1 TCP_MISS/200 1000 GET %s://s.test%s - HIER_DIRECT/- text/html\n"
	for scheme, want := range map[string]bench.Run{"https": {Prefetched: 0.5}, "http": {Partial: 0.5}} {
		// The page takes 0.2 s, robots.txt as long, and the prefetch is half done at the click.
		log := fmt.Sprintf(line, 1e9, scheme, "/") + fmt.Sprintf(line, 1e9+0.5, scheme, "/a")
		run := replayed(t, "- --delay 200ms --links 1 --site "+smallSite(t), log).Runs[0]
		assert.Equal(t, want, bench.Run{Prefetched: run.Prefetched, Partial: run.Partial}, scheme)
	}
}

func TestInAReplayA304CostsNoBody(t *testing.T) {
	const format = "%ts,%>a,%ru,%mt,%<st,%{ETag}<h,%{Cache-Control}<h,%{Cookie}>h"
	// A page and its first link go stale between two views. Without validators, each is sent twice.
	for etag, wasted := range map[string]int64{"v1": 1000, "-": 2000} {
		var log string
		for _, second := range []int{0, 100} {
			log += fmt.Sprintf("%d,10.0.0.1,https://s.test/,text/html,1000,%s,max-age=60,-\n", 1_000_000_000+second, etag)
		}
		run := replayed(t, "- --links 1 --logformat "+format+" --site "+smallSite(t), log).Runs[0]
		assert.Equal(t, wasted, run.WastedBytes, etag)
		assert.InDelta(t, 2, run.TrafficRatio, 0, etag)
	}
}

func TestAReplayIgnoresWhatACacheAddedToALoggedHit(t *testing.T) {
	const format = "%ts;%>a;%Sh;%ru;%mt;%{Cache-Control}<h;%{Age}<h;%{Cookie}>h"
	const log = "1000000000;10.0.0.1;SIBLING_HIT;http://s.test/;text/html;private, max-age=600;590;-\n" +
		"1000000060;10.0.0.2;HIER_DIRECT;http://s.test/;text/html;max-age=600;-;-\n"
	assert.InDelta(t, 0.5, replayed(t, "- --links 0 --logformat "+format, log).Runs[0].HitRate, 0)
}
