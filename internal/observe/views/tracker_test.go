package views

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const home, owls weburl.URL = "http://www.a.test/home", "http://www.a.test/owls"

// user is a browser that has opened the home page.
type user struct {
	*Tracker
	last accesslog.Record
}

func newUser() *user {
	u := &user{NewTracker(), accesslog.Record{
		Time: time.Unix(1e9, 0), Client: netip.IPv6Loopback(), UserAgent: "Fox", Method: "GET", Status: 200, ContentType: "text/html",
	}}
	u.open(0, home, "")
	return u
}

func (u *user) open(pause time.Duration, page, referer weburl.URL) Event {
	u.last.Time, u.last.URL, u.last.Referer = u.last.Time.Add(pause), page, string(referer)
	e := u.Observe(&u.last)
	e.Browser = Browser{}
	return e
}

func TestWhereAUserCameFrom(t *testing.T) {
	for name, c := range map[string]struct {
		page, referer weburl.URL
		want          Event
	}{
		"a link":                      {owls, home, Event{From: home, Click: true, Pause: time.Minute}},
		"a page from the history":     {owls, home + "/old", Event{From: home + "/old", Click: true}},
		"another origin of the site":  {"http://wiki.a.test/", "http://www.a.test/", Event{From: home, Click: true, Pause: time.Minute}},
		"an origin that was not seen": {owls, "http://wiki.a.test/", Event{Click: true}},
		"another site":                {"http://b.test/", "http://www.a.test/", Event{From: home, Arrival: true}},
		"an application":              {owls, "android-app://mail/", Event{Arrival: true}},
		"a browser that sends none":   {owls, "", Event{From: home}},
		"a reload after a click":      {home, owls, Event{From: home}},
		"a reload":                    {home, "", Event{From: home}},
	} {
		c.want.Kind = PageView
		assert.Equal(t, c.want, newUser().open(time.Minute, c.page, c.referer), name)
	}
	u := newUser()
	u.AnySite = true
	assert.True(t, u.open(time.Minute, "http://b.test/", "http://www.a.test/").Click)
}

func TestAPageWithoutRefererFollowsTheLastOnlyIfNoneIsEverSent(t *testing.T) {
	assert.Empty(t, newUser().open(VisitGap+time.Second, owls, "").From)

	u := newUser()
	u.last.ContentType = "image/png"
	assert.Equal(t, Resource, u.open(0, home+".png", home).Kind)
	u.last.ContentType = "text/html"
	assert.Equal(t, Event{Kind: PageView}, u.open(time.Minute, owls, ""), "the address was typed")

	u = newUser()
	u.last.UserAgent = "Another person's"
	assert.Empty(t, u.open(time.Minute, owls, "").From)

	u = newUser()
	u.ForgetClient(u.last.Client)
	assert.Empty(t, u.open(time.Minute, owls, "").From)
}

func TestALogWithoutReferersHasItsClicksAndAdvertsInferred(t *testing.T) {
	u := newUser()
	u.NoReferers = true
	assert.Equal(t, LikelyFrame, u.open(time.Second, "http://ads.test/x", "").Kind)
	assert.Equal(t, Event{Kind: PageView, From: home, Click: true, Pause: 61 * time.Second}, u.open(time.Minute, owls, ""))
	assert.Equal(t, Event{Kind: PageView}, u.open(time.Hour, home, ""))
}

func TestFramesAreToldFromClicks(t *testing.T) {
	const advert, soon = "http://ads.test/x", 200 * time.Millisecond
	for name, c := range map[string]struct {
		frames      []string // The page has not been read if frames is nil.
		pause       time.Duration
		page        weburl.URL
		destination string
		want        Kind
	}{
		"a listed frame":             {[]string{string(owls)}, time.Minute, owls, "", Frame},
		"not listed":                 {[]string{}, soon, owls, "", PageView},
		"one of very many":           {make([]string, maxFrames+1), soon, owls, "", LikelyFrame},
		"before the page is read":    {nil, soon, owls, "", LikelyFrame},
		"a quick click":              {nil, 1500 * time.Millisecond, owls, "", PageView},
		"added by a script":          {[]string{}, 2 * time.Second, advert, "", LikelyFrame},
		"a link to another site":     {nil, 4 * time.Second, advert, "", PageView},
		"the browser says: a window": {nil, soon, owls, "document", PageView},
		"the browser says: a frame":  {nil, time.Minute, owls, "iframe", Frame},
	} {
		u := newUser()
		if c.frames != nil {
			u.SetFrames(BrowserOf(u.last.Client, "Fox"), home, c.frames)
		}
		u.last.Destination = c.destination
		e := u.open(c.pause, c.page, home)
		assert.Equal(t, c.want, e.Kind, name)
		assert.Equal(t, c.want == PageView, e.Click || e.Arrival, name)
	}
}

func TestABrowserCostsTheSameWhateverFramesItsPageHas(t *testing.T) {
	u := newUser()
	u.SetFrames(BrowserOf(u.last.Client, "Fox"), home, make([]string, 1000))
	_, v, _ := u.visits.Oldest()
	assert.LessOrEqual(t, 8*len(v.frames), u.visits.Cost())
}

func TestPausesStartAsTheNASALogsAndThenFollowTheClicks(t *testing.T) {
	u := newUser()
	assert.InDelta(t, 0.5, u.Pauses.Within(39*time.Second), 0.01)
	assert.InDelta(t, 0.62, u.Pauses.Within(time.Minute), 0.02)
	for _, pause := range []time.Duration{2 * time.Second, 3 * time.Minute} {
		for range 5000 {
			u.open(pause, owls, home)
			u.open(pause, home, owls+"/other") // This is another tab, so its pause is unknown.
			u.open(0, home+"/start", "")
			u.open(0, home, "")
		}
		assert.Greater(t, u.Pauses.Within(2*pause), 0.95, pause)
		assert.Less(t, u.Pauses.Within(pause/2), 0.05, pause)
	}
}
