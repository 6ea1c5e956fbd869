package figures

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"sort"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/testenv"
)

// day is a campus's working day. It joins Wikispeedia's paths, real hosts' headers and the NASA log's pauses.
type day struct {
	visits   int
	unmarked bool          // No page has any field on caching, as with WordPress.
	pause    time.Duration // pause replaces the real pauses, unless it is zero.
}

const (
	daySites  = 300
	dayLength = 8 * time.Hour
)

// host is one of the day's sites.
type host struct {
	name   string
	page   testenv.CorpusHost
	images []testenv.CorpusHost
}

// realPauses returns the times between successive pages of one client in the NASA log, up to half an hour.
func realPauses(t testing.TB) (pauses []time.Duration) {
	type view struct {
		at   time.Time
		path string
	}
	pageView, last := regexp.MustCompile(`^(\S+) - - \[(.*)\] "GET (\S+(?:/|\.html)) `), map[string]view{}
	for _, text := range testenv.DataLines(t, "nasa/access.log.gz") {
		parts := pageView.FindStringSubmatch(text)
		if parts == nil {
			continue
		}
		at, err := time.Parse("02/Jan/2006:15:04:05 -0700", parts[2])
		require.NoError(t, err)
		before := last[parts[1]]
		if pause := at.Sub(before.at); pause > 0 && pause <= 30*time.Minute && before.path != parts[3] {
			pauses = append(pauses, pause)
		}
		last[parts[1]] = view{at, parts[3]}
	}
	return pauses
}

// realHosts draws the day's sites from the hosts of the corpus that have images.
func realHosts(t testing.TB, random *rand.Rand) (hosts []host) {
	pages, resources := testenv.HeaderCorpus(t), testenv.CorpusResources(t)
	for _, i := range random.Perm(len(pages)) {
		images := slices.DeleteFunc(resources[pages[i]["host"]], func(r testenv.CorpusHost) bool {
			return r["kind"] != "image" || r["status"] != "200"
		})
		if len(hosts) < daySites && pages[i]["status"] == "200" && len(images) > 0 {
			hosts = append(hosts, host{fmt.Sprintf("www.site%d.test", len(hosts)), pages[i], images})
		}
	}
	return hosts
}

// feed returns the arguments that replay the day. The k-th site gets visits in proportion to 1/(k + 10).
func (d day) feed(t testing.TB, w *wiki) []string {
	random, pauses := rand.New(rand.NewPCG(1, 1)), realPauses(t)
	hosts, morning := realHosts(t, random), time.Date(2026, time.March, 2, 8, 0, 0, 0, time.UTC)
	names, upTo, sum := make([]string, len(hosts)), make([]float64, len(hosts)), 0.0
	for k, h := range hosts {
		sum += 1 / float64(k+10)
		names[k], upTo[k] = h.name, sum
		if d.unmarked {
			hosts[k].page = testenv.CorpusHost{}
		}
	}
	pause := func() time.Duration {
		if drawn := pauses[random.IntN(len(pauses))]; d.pause == 0 { // It is drawn in any case, so that every day has the same visits.
			return drawn
		}
		return d.pause
	}
	var lines []line
	harmless := cookies.NewList(true, nil)
	for _, i := range random.Perm(len(w.games))[:d.visits] {
		g, h := w.games[i], hosts[sort.SearchFloat64s(upTo, sum*random.Float64())]
		g.start = morning.Add(time.Duration(random.Int64N(int64(dayLength))))
		for _, r := range w.play(g, pause) {
			l := h.line(r, morning)
			kind, _ := harmless.Sent(l.Request)
			l.Client, l.Harmless = g.client, kind == cookies.Harmless
			if others, _ := harmless.Set(l.Response); len(others) == 0 { // The feed names no cookie, so a replay would take any to matter.
				l.Response.Del("Set-Cookie")
			}
			lines = append(lines, line{l.Ended, l.String()})
		}
	}
	return []string{saveLog(t, lines), "--site", w.mirror(t, names...)}
}

// line returns a request as a bumping Squid would log it, but for its client. Nothing on the site has changed since the morning.
func (h host) line(r request, morning time.Time) testenv.FeedLine {
	origin, fields := "https://"+h.name, h.page
	l := testenv.FeedLine{
		Ended: r.at, Took: 250 * time.Millisecond, URL: origin + r.path, Hierarchy: "HIER_DIRECT", Size: r.size,
		Request: testenv.Browser(origin, r.page), Response: http.Header{"Content-Type": {"text/html"}},
	}
	if !r.page {
		fields = h.images[xxhash.Sum64String(r.path)%uint64(len(h.images))]
		l.Ended, l.Took = r.at.Add(200*time.Millisecond), 110*time.Millisecond
		l.Request.Set("Accept", "image/*,*/*")
		l.Request.Set("Sec-Fetch-Dest", "image")
		l.Response.Set("Content-Type", "image/png")
	}
	l.Request.Set("Cookie", h.page.Cookie())
	if l.Request.Del("Referer"); r.referer != "" {
		l.Request.Set("Referer", origin+r.referer)
	}
	fields.SetFields(l.Response, r.path, l.Ended)
	if modified, err := http.ParseTime(l.Response.Get("Last-Modified")); err == nil {
		l.Response.Set("Last-Modified", modified.Add(morning.Sub(l.Ended.Truncate(time.Second))).Format(http.TimeFormat))
	}
	return l
}
