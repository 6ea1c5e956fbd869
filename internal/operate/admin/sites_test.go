package admin

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/sitetable"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// web has sites on which each page links to eight new ones. A site's name says how its pages are marked.
func web(w http.ResponseWriter, r *http.Request) {
	campus.SetFields(w, map[string]string{
		"private.test": "Cache-Control: private", "nocache.test": "Cache-Control: no-cache", "course.test": "Cache-Control: private",
	}[r.URL.Host])
	if w.Header().Get("Cache-Control") == "" {
		campus.SetFields(w, campus.Fresh)
	}
	for n := range 8 {
		_, _ = fmt.Fprintf(w, "<a href=%s/%d>Read on</a>", r.URL.Path, n)
	}
	_, _ = fmt.Fprint(w, strings.Repeat(" ", 10_000))
}

// browse makes ten visits of each site. Nobody clicks on wastes.test, and everyone is signed in to course.test.
func browse(c *campus.Campus, first int) {
	for visit := range 10 {
		for _, site := range []string{"gains.test", "wastes.test", "private.test", "nocache.test", "course.test"} {
			c.EndVisit(1)
			page := weburl.URL(fmt.Sprint("https://", site, "/notes/", first+visit))
			for range map[bool]int{false: 3, true: 1}[site == "wastes.test"] {
				c.Open(1, page, map[bool]string{true: "session=7"}[site == "course.test"])
				c.Wait(5 * time.Second)
				page += "/1"
			}
		}
	}
}

func advised(c *campus.Campus, s *config.Settings) map[string]Site {
	all := map[string]Site{}
	for _, site := range c.Gain.Sites() {
		all[site.Site] = Advise(site, InForce{Links: s.Sites.Links.ForName(site.Site, s.Links), Speculate: []string{"wiki.test/w/"}})
	}
	return all
}

func TestEachKindOfSiteIsFoundAndTheCommandCuresIt(t *testing.T) {
	settings := campus.Settings(t)
	c := campus.New(settings, web)
	browse(c, 0)
	sites, changes := advised(c, settings), map[string]string{}
	for name, want := range map[string]struct {
		served         int64
		limit, command string
	}{
		"gains.test":   {20, "", ""},
		"wastes.test":  {0, "never-used", "catalyst set --save --for wastes.test links=0"},
		"private.test": {0, "private", "catalyst set --save --for private.test serve-once=private"},
		"nocache.test": {0, "no-cache", "catalyst set --save --for nocache.test serve-once=all"},
		"course.test":  {0, "cookies", "catalyst set --save speculate=wiki.test/w/,course.test/notes/"},
	} {
		got := sites[name]
		assert.Equal(t, want.served, got.ClicksServed, name)
		assert.Equal(t, []string{want.limit, want.command}, []string{got.Limit, got.Command}, name)
		if setting, own := strings.CutPrefix(got.Command, "catalyst set --save --for "+name+" "); own {
			key, value, _ := strings.Cut(setting, "=")
			changes[config.ForSite(key, name)] = value
		}
	}

	settings, err := settings.With(changes)
	require.NoError(t, err)
	c.Configure(settings)
	c.Prefetches = nil
	browse(c, 100)
	sites = advised(c, settings)
	for _, name := range []string{"private.test", "nocache.test"} {
		assert.GreaterOrEqual(t, sites[name].ClicksServed, int64(18), name)
		assert.Regexp(t, "^It gains, but prefetching takes several times", sites[name].Advice, name)
	}
	assert.Equal(t, "cookies", sites["course.test"].Limit, "its own settings have not changed")
	assert.Contains(t, sites["wastes.test"].Advice, "left out")
	assert.NotContains(t, fmt.Sprint(c.Prefetches), "wastes.test")
	assert.NotContains(t, fmt.Sprint(c.Prefetches), "course.test", "serve-once = private is for one site")
}

func TestADryRunForetellsEachSitesFigures(t *testing.T) {
	settings, dry := campus.Settings(t), campus.Settings(t, "dry-run", "true")
	fetching, watching := campus.New(settings, web), campus.New(dry, web)
	browse(fetching, 0)
	browse(watching, 0)
	foretold := advised(watching, dry)
	for name, site := range advised(fetching, settings) {
		assert.Equal(t, []int64{site.Clicks, site.ClicksServed}, []int64{foretold[name].Clicks, foretold[name].ClicksServed}, name)
		assert.Equal(t, []string{site.Limit, site.Command}, []string{foretold[name].Limit, foretold[name].Command}, name)
		if name == "gains.test" || name == "wastes.test" {
			assert.InEpsilon(t, site.ExtraBytes, foretold[name].ExtraBytes, 0.3, name) // These pages have eight links, and not ten.
		}
	}
}

func TestAnIntranetIsToldThatItsPrivatePagesNeedAnAllowRule(t *testing.T) {
	site := gain.Site{Row: sitetable.Row{Site: "a.test", Limit: "personal-page"}, Views: 10,
		Lost: reason.Counts{reason.Personal: 5}, LostOf: 5}
	assert.Contains(t, Advise(site, InForce{Links: 10}).Advice, "the allow setting")
	assert.Contains(t, Advise(site, InForce{Links: 10}).Advice, "URL could hold a secret", "allow does not cure this cause")
}

func TestANameStaysTextInACommandAndInCSV(t *testing.T) {
	site := gain.Site{Row: sitetable.Row{Site: "=cmd$(x)'.test", Limit: "private"}, Lost: reason.Counts{reason.Private: 5}, LostOf: 5}
	report := &Sites{Sites: []Site{Advise(site, InForce{Links: 10})}}
	assert.Equal(t, `catalyst set --save --for '=cmd$(x)'\''.test' serve-once=private`, report.Sites[0].Command)
	assert.Contains(t, report.CSV(), "\n'=cmd$(x)'.test,0,")
}

func TestTheLimitThatCostsClicksIsNamedWhileItDoes(t *testing.T) {
	for want, flags := range map[reason.Reason][]string{
		reason.HostRate: {"host-rate", "0.5"}, reason.HostConns: {"host-rate", "0", "host-conns", "1"}, reason.None: {"host-rate", "0"},
	} {
		settings := campus.Settings(t, flags...)
		c := campus.New(settings, web)
		c.Latency = 400 * time.Millisecond
		read := func(first int) {
			for visit := range 10 {
				c.EndVisit(1)
				page := weburl.URL(fmt.Sprint("https://a.test/", first+visit))
				c.Open(1, page, "")
				c.Wait(3 * time.Second)
				c.Open(1, page+"/7", "")
				c.Wait(30 * time.Second)
			}
		}
		read(0)
		b := c.Gain.Bottleneck()
		if want == reason.None {
			assert.Nil(t, b)
			continue
		}
		require.NotNil(t, b, want)
		assert.Equal(t, []string{string(want), "a.test"}, []string{string(b.Limit), b.Site})
		report := &Status{Bottleneck: &Bottleneck{Bottleneck: *b}, Traffic: Traffic{Plain: Volume{Requests: 1}}}
		report.Feed.Connected = 1
		assert.Contains(t, report.verdict(), "Held back by "+string(want))

		settings, err := settings.With(map[string]string{"host-rate@a.test": "50", "host-conns@a.test": "8"})
		require.NoError(t, err)
		c.Configure(settings)
		read(100)
		assert.Nil(t, c.Gain.Bottleneck(), want)
		assert.EqualValues(t, 10, c.Gain.Sites()[0].ClicksServed, want)
	}
}

func TestTheAdviceTakesMostTimeSavedAndSaysWhenItIsAGuess(t *testing.T) {
	point := func(links, images int, seconds, traffic float64) gain.Point {
		return gain.Point{Links: links, Images: images, Gained: 0.1, SavedPerClick: seconds, TrafficRatio: traffic}
	}
	r := &Status{Links: 3, Images: 10, GainSince: time.Now().Add(-48 * time.Second), Curve: gain.Curve{
		TimedClicks: 10, Points: []gain.Point{point(3, 10, 0.057, 1.75), point(10, 10, 0.1, 3)},
		WithImages: []gain.Point{point(3, 0, 0.04, 1.2), point(10, 0, 0.071, 1.63), point(10, 2, 0.0711, 1.9)},
	}}
	advice, err := r.Advice(2, nil)
	require.NoError(t, err)
	assert.True(t, strings.HasSuffix(advice, "images = 0\nlinks = 10\n"), advice)
	assert.Contains(t, advice, "too small to advise on: 10 clicks in 48 seconds. "+
		"That takes 1000 clicks and an hour, so at this rate about 79 minutes")
	r.Curve.TimedClicks, r.GainSince = 1000, time.Now().Add(-time.Hour)
	advice, _ = r.Advice(2, []int{10})
	assert.Contains(t, advice, "images = 10\n")
	assert.NotContains(t, advice, "too small")
	_, err = r.Advice(2, []int{7})
	assert.ErrorContains(t, err, "--images 7")
}

func TestTheNumberOfImagesIsChosenForTheWholeBudget(t *testing.T) {
	point := func(links, images int, seconds, traffic float64) gain.Point {
		return gain.Point{Links: links, Images: images, Gained: 0.1, SavedPerClick: seconds, TrafficRatio: traffic}
	}
	r := &Status{Links: 3, Images: 10, Curve: gain.Curve{
		TimedClicks: 10, Points: []gain.Point{point(2, 10, 0.034, 1.88), point(3, 10, 0.044, 2.3)},
		WithImages: []gain.Point{point(2, 0, 0.033, 1.7), point(3, 0, 0.043, 2.05)},
	}}
	advice, err := r.Advice(2, nil)
	require.NoError(t, err)
	assert.Contains(t, advice, "\nimages = 0\nlinks = 3\n")
}
