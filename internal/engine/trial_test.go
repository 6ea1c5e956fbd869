package engine_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// pathOf spells a page's number so that it is not taken for a token.
func pathOf(page int) string { return "/" + strings.Join(strings.Split(strconv.Itoa(page), ""), "/") }

// endless is a site on which page n links to ten new pages, and may have an image of its own.
func endless(fields string, images bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		page, err := strconv.Atoi(strings.ReplaceAll(r.URL.Path, "/", ""))
		if err != nil {
			campus.SetFields(w, "Content-Type: image/png|Cache-Control: max-age=3600")
			_, _ = w.Write(make([]byte, 20_000))
			return
		}
		campus.SetFields(w, fields)
		for link := range 10 {
			_, _ = fmt.Fprintf(w, "<a href=%s>Read on</a>", pathOf(page*10+link+1))
		}
		if images {
			_, _ = fmt.Fprintf(w, "<img src=%s.png>", pathOf(page))
		}
		_, _ = io.WriteString(w, strings.Repeat(" ", 10_000))
	}
}

// browse makes visits of four pages, each by the first link, and returns the share of clicks and of their images that were served.
func browse(m *campus.Campus, visits int, cookies string, loadImages bool) (pages, images float64) {
	for range visits {
		m.EndVisit(1)
		for page, click := 1000+int(m.Now().Unix()%1e5)/40, 0; click < 4; page, click = page*10+1, click+1 {
			u := weburl.URL("https://a.test" + pathOf(page))
			if m.Open(1, u, cookies).Hit && click > 0 {
				pages++
			}
			image := httpcache.Request{Method: http.MethodGet, URL: u + ".png", Header: http.Header{"Referer": {string(u)}, "Cookie": {cookies}},
				Client: campus.Address(1)}
			if loadImages && m.Send(image).Hit && click > 0 {
				images++
			}
			m.Wait(10 * time.Second)
		}
	}
	return pages / float64(3*visits), images / float64(3*visits)
}

func TestTrafficSettlesWhereNothingIsUsed(t *testing.T) {
	for name, c := range map[string][2]string{
		"a signed-in reader":           {"", "id=7"},
		"one who never gets a proof":   {"Cache-Control: max-age=600|Vary: Cookie", "id=7"},
		"pages that vary by Cookie":    {"Cache-Control: max-age=600|Vary: Cookie", "_ga=1"},
		"pages that cannot be kept":    {"Cache-Control: no-cache", ""},
		"pages that set their cookies": {"Set-Cookie: id=7", ""},
	} {
		m := campus.New(campus.Settings(t), endless(c[0], true))
		browse(m, 10, c[1], false)
		m.UserBytes, m.OriginBytes = 0, 0
		browse(m, 100, c[1], false)
		traffic := float64(m.OriginBytes) / float64(m.UserBytes)
		t.Logf("%s: %.2fx", name, traffic)
		assert.Less(t, traffic, 1.3, name)
	}
}

func TestPagesAreStillFetchedWhileTheirResourcesGetUsed(t *testing.T) {
	for _, c := range [][2]string{{"", "id=7"}, {"Cache-Control: no-cache", "_ga=1"}} {
		pages, images := browse(campus.New(campus.Settings(t), endless(c[0], true)), 25, c[1], true)
		assert.Zero(t, pages)
		assert.Greater(t, images, 0.9, c)
	}
}

func TestARefusedStaticFileProvesItsHost(t *testing.T) {
	for _, origin := range []weburl.URL{"http://a.test", "https://a.test"} {
		m := campus.New(campus.Settings(t), endless(`ETag: "v1"|Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT`, false))
		var hits []bool
		for _, path := range []weburl.URL{"/0", "/9", "/9/9", "/9/9/9"} {
			hits = append(hits, m.Open(1, origin+path, "theme=dark").Hit)
			m.Wait(5 * time.Second)
		}
		assert.Equal(t, []bool{false, false, true, true}, hits)
		assert.False(t, m.Open(1, origin+"/9/9/9/9", "theme=dark; id=7").Hit)
	}
}

func TestADryRunForetellsWhatEachLevelBrings(t *testing.T) {
	for _, fields := range []string{"Cache-Control: max-age=600", "", "Cache-Control: no-cache", "Cache-Control: private",
		"Cache-Control: max-age=600|Vary: Cookie"} {
		dry := campus.New(campus.Settings(t, "dry-run", "true", "serve-once", "private"), endless(fields, false))
		browse(dry, 30, "_ga=1", false)
		for _, foretold := range dry.Gain.Curve().Levels {
			m := campus.New(campus.Settings(t, "serve-once", foretold.ServeOnce), endless(fields, false))
			browse(m, 30, "_ga=1", false)
			total := m.Gain.Total()
			assert.InDelta(t, float64(total.Hits-total.HitsAlone)/float64(m.Gain.Curve().Clicks), foretold.Gained, 0.01, "%q under %s", fields,
				foretold.ServeOnce)
			assert.InEpsilon(t, total.TrafficRatio, foretold.TrafficRatio, 0.15, "%q under %s", fields, foretold.ServeOnce)
		}
	}
}

func TestADryRunAtALowerLevelReadsNoPrivatePageAndSaysThatItGuesses(t *testing.T) {
	m := campus.New(campus.Settings(t, "dry-run", "true"), endless("Cache-Control: private", false))
	browse(m, 5, "_ga=1", false)
	assert.Empty(t, m.Prefetches)
	levels := m.Gain.Curve().Levels
	assert.Equal(t, gain.Level{ServeOnce: "all", TrafficRatio: 1}, levels[httpcache.OnceAll])
	private := levels[httpcache.OncePrivate]
	assert.True(t, private.Guessed && private.Allowed == 1 && private.Gained == 1 && private.TrafficRatio > 5, private)
}

func TestAHostOnWhichNobodyClicksCostsLessAndLessUntilSomeoneDoes(t *testing.T) {
	m := campus.New(campus.Settings(t), endless("Cache-Control: max-age=600", false))
	glance := func(from, views int) (traffic float64) {
		m.UserBytes, m.OriginBytes = 0, 0
		for page := range views {
			m.EndVisit(1)
			m.Open(1, weburl.URL("https://a.test"+pathOf(from+page)), "")
			m.Wait(5 * time.Second)
		}
		return float64(m.OriginBytes) / float64(m.UserBytes)
	}
	assert.Greater(t, glance(100_000, 10), 3.0)
	glance(200_000, 100)
	early := glance(300_000, 400)
	glance(400_000, 2000)
	late := glance(500_000, 400)
	assert.Less(t, early, 1.25)
	assert.Less(t, late-1, (early-1)*0.7)
	assert.Positive(t, m.Engine.Stats().Unread[reason.Unused])

	browse(m, 40, "", false)
	pages, _ := browse(m, 10, "", false)
	assert.Greater(t, pages, 0.9)
}

func TestATrialEndsWhereFewClicksGain(t *testing.T) {
	m := campus.New(campus.Settings(t), endless("", true))
	random := rand.New(rand.NewPCG(1, 1))
	for view := range 2000 {
		// One click in eight is on the first link. The others lead to pages that no link named.
		page := 1000 + view
		if view%2 == 1 && random.IntN(4) == 0 {
			page = (page-1)*10 + 1
		}
		u := weburl.URL("https://a.test" + pathOf(page))
		m.Open(1, u, "id=7")
		m.Send(httpcache.Request{Method: http.MethodGet, URL: u + ".png", Header: http.Header{"Referer": {string(u)}}, Client: campus.Address(1)})
		m.Wait(10 * time.Second)
	}
	assert.Positive(t, m.Gain.Total().Hits)
	assert.Less(t, float64(m.OriginBytes)/float64(m.UserBytes), 1.25)
}
