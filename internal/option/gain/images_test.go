package gain_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// gallery is a site on which each page has three new links and four images of its own.
func gallery(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, ".png") {
		campus.SetFields(w, "Content-Type: image/png|Cache-Control: max-age=3600")
		_, _ = w.Write(make([]byte, 10_000))
		return
	}
	campus.SetFields(w, campus.Fresh)
	for n := range 4 {
		_, _ = fmt.Fprintf(w, "<img src=%s-%d.png>", r.URL.Path, n)
	}
	_, _ = fmt.Fprint(w, campus.Links(r.URL.Path+"/0", r.URL.Path+"/1", r.URL.Path+"/2"), strings.Repeat(" ", 10_000))
}

func TestADryRunForetellsTheTrafficOfOtherNumbersOfImages(t *testing.T) {
	browse := func(settings ...string) *campus.Campus {
		c := campus.New(campus.Settings(t, append(settings, "links", "3")...), gallery)
		for visit := range 60 {
			c.EndVisit(1)
			page := weburl.URL(fmt.Sprint("https://a.test/", visit))
			for range 4 {
				c.Open(1, page, "")
				for n := range 4 {
					image, header := weburl.URL(fmt.Sprint(page, "-", n, ".png")), testenv.Browser(page.Origin(), false)
					header.Set("Referer", string(page))
					c.Send(httpcache.Request{Method: http.MethodGet, URL: image, Client: campus.Address(1), Header: header})
				}
				c.Wait(10 * time.Second)
				page += "/1"
			}
		}
		return c
	}
	curve := browse("dry-run", "true", "images", "1").Gain.Curve()
	for _, images := range []int{0, 2, 5} {
		i := slices.IndexFunc(curve.WithImages, func(p gain.Point) bool { return p.Links == 3 && p.Images == images })
		assert.InEpsilon(t, browse("images", strconv.Itoa(images)).Gain.Total().TrafficRatio, curve.WithImages[i].TrafficRatio, 0.1, images)
	}
}

// Every page of this site has the same menu, whose links are never clicked, so its traffic depends on how often they are fetched again.
func TestADryRunForetellsHowOftenCopiesAreFetchedAgain(t *testing.T) {
	menu := func(w http.ResponseWriter, _ *http.Request) {
		campus.SetFields(w, "Content-Type: text/html")
		_, _ = fmt.Fprint(w, campus.Links("/staff", "/news", "/contact"), strings.Repeat(" ", 10_000))
	}
	for _, c := range []struct {
		lifetime string
		pause    time.Duration
	}{{"20s", 3 * time.Second}, {"1m", 3 * time.Second}, {"5m", 70 * time.Second}} {
		browse := func(dryRun string) *campus.Campus {
			m := campus.New(campus.Settings(t, "dry-run", dryRun, "links", "3", "serve-once-for", "unmarked="+c.lifetime), menu)
			for n := range 100 {
				m.Open(1, weburl.URL(fmt.Sprint("https://a.test/", n)), "")
				m.Wait(c.pause)
			}
			return m
		}
		measured, foretold := browse("false").Gain.Total().TrafficRatio, browse("true").Gain.Curve().Points[2].TrafficRatio
		assert.InEpsilon(t, measured, foretold, 0.1, c)
	}
}
