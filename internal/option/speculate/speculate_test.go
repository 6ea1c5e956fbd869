package speculate_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/markup"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/option/speculate"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const site, noStore = "https://a.test", "Cache-Control: no-store"

// browsers plays signed-in Chromiums and Squid's part between them and the ICAP service.
type browsers struct {
	*campus.Campus
	t     *testing.T
	pages map[string]campus.Page
}

// newBrowsers serves each page as no-store. Those under /course/ need a login.
func newBrowsers(t *testing.T, bodies map[string]string, settings ...string) *browsers {
	b := &browsers{t: t, pages: map[string]campus.Page{}}
	for path, body := range bodies {
		b.pages[path] = campus.Page{Fields: noStore, Body: body}
	}
	b.Campus = campus.New(campus.Settings(t, append([]string{"speculate", "a.test", "policy", "learned"}, settings...)...),
		func(w http.ResponseWriter, r *http.Request) {
			if strings.HasPrefix(r.URL.Path, "/course/") && r.Header.Get("Cookie") == "" {
				http.Redirect(w, r, "/login", http.StatusSeeOther)
				return
			}
			if _, ok := b.pages[r.URL.Path]; !ok && !strings.HasSuffix(r.URL.Path, ".css") {
				b.pages[r.URL.Path] = campus.Page{Fields: noStore, Body: "A page"}
			}
			campus.Site(b.pages)(w, r)
		})
	return b
}

func request(client int, target string, fields ...string) httpcache.Request {
	r := httpcache.Request{Method: http.MethodGet, URL: weburl.URL(site + target), Header: testenv.Browser(site, true),
		Client: campus.Address(client)}
	r.Header.Del("Referer")
	for _, field := range append(fields, fmt.Sprint("Cookie: user=", client)) {
		name, value, _ := strings.Cut(field, ": ")
		r.Header.Set(name, value)
	}
	return r
}

// send returns the path of the response's rules, or "".
func (b *browsers) send(r httpcache.Request) string {
	if _, answered := b.Speculation.Answer(r); answered {
		return ""
	}
	field := b.Speculation.Rules(r)
	b.Send(r)
	b.Wait(time.Second)
	return strings.Trim(field, `"`)
}

func (b *browsers) prefetch(client int, target string) string {
	return b.send(request(client, target, "Sec-Purpose: prefetch", `Sec-Speculation-Tags: "catalyst"`))
}

type patterns []struct{ Pathname, Search string }

func (all patterns) words(prefix string) (words []string) {
	for _, p := range all {
		words = append(words, prefix+strings.TrimSuffix(p.Pathname+"?"+p.Search, "?"))
	}
	return words
}

// rules returns the patterns of a ticket, with a | before those that wait for the pointer, and a ! before each exclusion.
func (b *browsers) rules(client int, ticket string) string {
	if ticket == "" {
		return ""
	}
	resp, answered := b.Speculation.Answer(request(client, ticket))
	require.True(b.t, answered && resp.Status == http.StatusOK)
	var set struct {
		Prefetch []struct {
			Eagerness string
			Where     struct {
				And []struct {
					Href patterns `json:"href_matches"`
					Not  struct {
						Href patterns `json:"href_matches"`
					}
				}
			}
		}
	}
	require.NoError(b.t, json.Unmarshal(resp.Body, &set))
	var words []string
	for _, rule := range set.Prefetch {
		if rule.Eagerness == "moderate" && !slices.Contains(words, "|") {
			words = append(words, "|")
		}
		for _, term := range rule.Where.And {
			words = slices.Concat(words, term.Href.words(""), term.Not.Href.words("!"))
		}
	}
	return strings.Join(words, " ")
}

// walk opens each page of a path, and returns the last one's rules.
func (b *browsers) walk(client int, path string) (rules string) {
	referer := ""
	for target := range strings.FieldsSeq(path) {
		rules, referer = b.rules(client, b.send(request(client, target, "Referer: "+referer))), site+target
	}
	return rules
}

func TestWhichLinksAreOffered(t *testing.T) {
	page := campus.Links("/w/a", "/logout", "/w/b", "/c", "/w/x?id=4", "/w/x?id=4&page=2", "/w/y?record=5", "/w/z?id=4&q=owls", "/w/f.pdf",
		"//b.a.test/w/d", "http://a.test/w/e")
	for _, c := range []struct {
		settings []string
		robots   string
		want     string
	}{
		{want: "/w/a /w/b | /c"},
		{settings: []string{"policy", "order"}, want: "/w/a /w/b | /c"},
		{settings: []string{"allow", "a.test"}, want: "/w/a /w/b | /c"},
		{settings: []string{"speculate", "a.test/w/"}, want: "/w/a /w/b | /w/*"},
		{settings: []string{"speculate", "a.test/w/start,a.test/w/*?id="}, want: "/w/x?id=4 | /w/start* /w/*?id=* !*?*&*"},
		{settings: []string{"speculate", "a.test/w/start,a.test/w/x?id=*&page=,a.test/w/y?record="},
			want: "/w/x?id=4&page=2 /w/y?record=5 | /w/start* /w/x?id=*&page=* /w/y?record=*"},
		{settings: []string{"deny", "/w/a"}, want: "/w/b /c"},
		{settings: []string{"links", "1"}, want: "/w/a | /w/b /c"},
		{settings: []string{"speculate-at-once", "3"}, want: "/w/a /w/b /c"},
		{settings: []string{"speculate-at-once", "0"}, want: "| /w/a /w/b /c"},
		{settings: []string{"speculate-at-once", "0", "speculate", "A.test/W/"}, want: "| /W/* /w/*"},
		{settings: []string{"speculate", "a.test,a.test/w/,a.test:8443/c"}, want: "/w/a /w/b | /c /w/*"},
		{settings: []string{"speculate", "a.test/w/", "links", "0"}},
		{settings: []string{"links", "0"}},
		{settings: []string{"dry-run", "true"}},
		{settings: []string{"speculate", "b.test"}},
		{robots: "User-agent: *\nDisallow: /w/a", want: "/w/b /c"},
		{robots: "User-agent: *\nDisallow: /"},
		{robots: "User-agent: *\nCrawl-delay: 1", want: "| /w/a /w/b /c"},
	} {
		b := newBrowsers(t, map[string]string{"/w/start": page}, c.settings...)
		b.Robots = c.robots
		assert.Equal(t, c.want, b.walk(1, "/w/start"), c)
	}
}

func TestNavigationWaitsForThePointer(t *testing.T) {
	assert.Equal(t, "| /news", newBrowsers(t, map[string]string{"/start": "<nav>" + campus.Links("/news")}).walk(1, "/start"))
}

func TestAPagesOwnOptOutsAreObeyed(t *testing.T) {
	for _, optOut := range []string{
		`<meta name=robots content=nofollow>`, `<meta name=turbo-prefetch content=false>`, `<a href=/a>Delete</a>`, `<div class=no-prefetch>`,
		`<script type=speculationrules>{"prefetch":[{"where":{"not":{"href_matches":"/a"}}}]}</script>`,
	} {
		assert.Empty(t, newBrowsers(t, map[string]string{"/start": optOut + campus.Links("/a")}).walk(1, "/start"), optOut)
	}
}

func TestSomeRequestsGetNoTicketAndCauseNoReading(t *testing.T) {
	for _, field := range []string{"Save-Data: on", "Sec-Fetch-Dest: iframe", "Sec-Purpose: prefetch",
		"User-Agent: Mozilla/5.0 Gecko/20100101 Firefox/140.0", "User-Agent: Mozilla/5.0 Chrome/137.0.0.0 Safari/537.36"} {
		b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
		assert.Empty(t, b.send(request(1, "/start", field)), field)
		assert.Empty(t, b.Prefetches, field)
	}
}

func TestTheOrderShowsNothingThatFewerThanThreeOthersOpened(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b", "/c") + `<nav><a href=/clinic>Clinic</a></nav>`},
		"client-profiles", "false")
	for range 10 {
		b.walk(1, "/start /clinic")
		b.walk(2, "/start /clinic /start /unlinked")
	}
	assert.Equal(t, "/a /b | /c /clinic", b.walk(9, "/start"))
	b.walk(3, "/start /clinic")
	assert.Equal(t, "/clinic /a | /b /c", b.walk(8, "/start"))
	assert.Equal(t, "/a /b | /c /clinic", b.walk(3, "/start"), "it would show that two others did")
	b.ForgetClient(campus.Address(1))
	assert.Equal(t, "/a /b | /c /clinic", b.walk(7, "/start"))
}

func TestBehindALoginAPathIsOfferedAtOnceAndOtherLinksOnlyOnceThreeOthersClickedThem(t *testing.T) {
	for rule, want := range map[string][2]string{
		"a.test":                               {"", "| /course/week2 /course/week1 /news"},
		"a.test/course/start,a.test/*.php?id=": {"| /course/start*", "| /course/view.php?id=4 /course/start*"},
		"a.test/*":                             {"", "| /course/week2 /course/week1 /news"},
		"a.test/course/":                       {"| /course/*", "/course/week2 /course/week1 | /course/*"},
		"a.test/course/start,a.test/*?id=":     {"| /course/start*", "| /course/view.php?id=4 /course/start*"},
	} {
		b := newBrowsers(t, nil, "speculate", rule)
		for client := range 3 {
			assert.Equal(t, want[0], b.walk(client, "/course/start"), rule)
			for _, next := range []string{"/course/week1", "/course/week2", "/course/week2", "/course/4/delete", "/course/view.php?id=4", "/news"} {
				b.walk(client, "/course/start "+next)
			}
		}
		b.walk(1, "/course/start /course/mine")
		assert.Equal(t, want[1], b.walk(9, "/course/start"), rule)
		assert.Equal(t, want[0], b.walk(1, "/course/start"), rule)
		b.ForgetSite("a.test")
		assert.Equal(t, want[0], b.walk(9, "/course/start"), rule)
	}
}

func TestAURLThatDidMoreThanShowAPageIsOutUntilThreeFindItOrdinary(t *testing.T) {
	for name, odd := range map[string]campus.Page{
		"a redirect": {Status: http.StatusFound, Fields: "Location: /start"}, "a cookie": {Fields: "Set-Cookie: theme=dark"},
		"a file": {Fields: "Content-Type: application/pdf"},
	} {
		b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b")})
		b.pages["/a"] = odd
		b.send(request(1, "/a"))
		delete(b.pages, "/a")
		for client := range 3 {
			assert.Equal(t, "/b", b.walk(9, "/start"), name)
			b.walk(client, "/a")
		}
		assert.Equal(t, "/a /b", b.walk(9, "/start"), name)
	}
}

func TestAPrefetchIsAViewOnlyOnceItsRulesAreAskedFor(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b"), "/a": campus.Links("/c")})
	b.walk(1, "/start")
	ticket := b.prefetch(1, "/a")
	b.prefetch(1, "/b")
	assert.Empty(t, b.prefetch(2, "/a"), "it was offered to another")
	assert.Equal(t, []weburl.URL{site + "/start"}, b.Prefetches)
	assert.Equal(t, "/c", b.rules(1, ticket))
	assert.Equal(t, "/c", b.rules(1, ticket))

	sizeOfA := int64(len(campus.Links("/c")))
	assert.Equal(t, &speculate.Stats{
		Rules: []string{"a.test"}, Pages: 3, Made: 2, Used: 1, Bytes: sizeOfA + int64(len("A page")), Refused: 1,
		NotOffered: reason.Counts{reason.NoRules: 1}, ClicksMissed: reason.Counts{}, Unspelled: []speculate.Unspelled{},
	}, b.Speculation.Stats())
	total := b.Gain.Total()
	assert.Equal(t, []int64{2, 1, int64(b.OriginBytes)}, []int64{total.Requests, total.Used, total.Bytes})
	assert.Equal(t, int64(len(b.pages["/start"].Body))+sizeOfA, total.BytesAlone)
}

func TestAClickMayComeBeforeItsPrefetchIsLogged(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a"), "/a": campus.Links("/c")})
	b.walk(1, "/start")
	var late func()
	b.Deliver = func(observe func()) { late = observe }
	ticket := b.prefetch(1, "/a")
	resp, _ := b.Speculation.Answer(request(1, ticket))
	require.Equal(t, http.StatusTemporaryRedirect, resp.Status)
	late()
	b.Wait(time.Second)
	assert.Equal(t, "/c", b.rules(1, resp.Header.Get("Location")))
	assert.EqualValues(t, 1, b.Speculation.Stats().Used)
}

func TestTheResourcesOfAPageThatIsKnownComeToo(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b"), "/a": "<link rel=stylesheet href=/a.css>"})
	b.walk(1, "/a")
	b.walk(2, "/start")
	assert.Equal(t, []weburl.URL{site + "/a", site + "/start", site + "/a.css"}, b.Prefetches)
}

func TestASiteWherePrefetchesGoUnusedGetsFewer(t *testing.T) {
	text := strings.Repeat("x", 5000)
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b") + text, "/a": text, "/b": text})
	visit := func(clicks bool) (atOnce []string) {
		offered, _, _ := strings.Cut(b.walk(1, "/start"), "|")
		for i, target := range strings.Fields(offered) {
			if ticket := b.prefetch(1, target); clicks && i == 0 {
				b.rules(1, ticket)
			}
		}
		return strings.Fields(offered)
	}
	made := 0
	for range 100 {
		made += len(visit(false))
	}
	assert.Less(t, made, 20+100/5, "twenty to judge by, and then a fifth of the users' own bytes")
	for range 100 {
		visit(true)
	}
	assert.Len(t, visit(true), 2)
}

func TestPrefetchesStopAtTheTrafficBudget(t *testing.T) {
	const allowance = 2_000_000
	text := strings.Repeat("x", 500_000)
	bodies := map[string]string{"/a": text, "/b": text, "/start": campus.Links("/a", "/b") + text}
	b := newBrowsers(t, bodies, "max-traffic", "1.5x")
	for client := range 10 {
		for target := range strings.FieldsSeq(strings.ReplaceAll(b.walk(client, "/start"), "|", "")) {
			b.prefetch(client, target)
		}
	}
	assert.Positive(t, b.Speculation.Stats().Made)
	// The credit is checked once for each page view, so the last one that passes can overdraw it.
	budget, onePageView := allowance+15*len(bodies["/start"]), len(bodies["/a"]+bodies["/b"])
	assert.LessOrEqual(t, b.OriginBytes, budget+onePageView)
}

func TestTextFromAURLStaysText(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/p(1)/start": `<a href='/p(1)/a:b*(c)+:d'>Owls</a>`},
		"speculate", "a.test/p(1)/**", "skip-selector", ".ad")
	resp, _ := b.Speculation.Answer(request(1, b.send(request(1, "/p(1)/start"))))
	assert.Contains(t, string(resp.Body), `{"pathname":"/p\\(1\\)/a\\:b\\*\\(c\\)\\+\\:d","search":""}`)
	assert.Contains(t, string(resp.Body), `{"pathname":"/p\\(1\\)/*","search":""}`)
	assert.Contains(t, string(resp.Body), ", .ad")
}

func TestALoginThatAnswers403IsNoFaultOfTheHost(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/w/")
	b.Origin = func(w http.ResponseWriter, r *http.Request) {
		campus.SetFields(w, noStore)
		if r.Header.Get("Cookie") == "" {
			w.WriteHeader(http.StatusForbidden)
		}
	}
	for client := range 3 {
		b.walk(client, "/w/a /w/b /w/c /w/d /w/e /w/f /w/g")
	}
	assert.Equal(t, "/w/g | /w/*", b.walk(9, "/w/f"))
}

func TestAnErrorIsNotALogin(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/w/a": `<a href=/w/7>Delete</a>`})
	for client := range 3 {
		b.walk(client, "/w/a /w/7")
	}
	b.Wait(2 * time.Minute)
	working := b.Origin
	b.Origin = func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "" {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		working(w, r)
	}
	assert.Empty(t, b.walk(9, "/w/a"))
}

func TestWhatIsOnEveryPageShowsNothingOfOthers(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b", "/c"), "/p": campus.Links("/a", "/x"),
		"/q": campus.Links("/a", "/y")})
	b.walk(1, "/p /q")
	assert.Equal(t, "/a /b | /c", b.walk(9, "/start"))
}

func TestOffersEnd(t *testing.T) {
	for name, end := range map[string]func(*browsers){
		"in time": func(b *browsers) { b.Wait(time.Hour) },
		"when another is redirected": func(b *browsers) {
			b.pages["/a"] = campus.Page{Status: http.StatusFound, Fields: "Location: /b"}
			b.send(request(2, "/a"))
		},
		"when the rule is removed": func(b *browsers) { b.Configure(campus.Settings(t)) },
		"under a new deny rule":    func(b *browsers) { b.Configure(campus.Settings(t, "speculate", "a.test", "deny", "/a")) },
	} {
		b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
		require.Equal(t, "/a", b.walk(1, "/start"))
		end(b)
		require.True(t, b.Speculation.Concerns(site+"/a", true))
		b.prefetch(1, "/a")
		assert.EqualValues(t, 0, b.Gain.Total().Prefetches, name)
		_, refused := b.Speculation.Answer(request(1, "/a", `Sec-Speculation-Tags: null, "catalyst"`))
		assert.True(t, refused, name)
	}
}

func TestNobodyWaitsForALineThatWasLost(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
	b.Deliver = func(func()) {}
	ticket := b.send(request(1, "/start"))
	b.Wait(time.Minute)
	assert.Empty(t, b.rules(1, ticket))
}

func TestCatalystFetchesNoLinkThatOnlyTheBrowserCouldUse(t *testing.T) {
	b := newBrowsers(t, nil)
	b.pages["/start"] = campus.Page{Fields: "Cache-Control: no-cache", Body: campus.Links("/a")}
	assert.Equal(t, "/a", b.walk(1, "/start"))
	assert.Equal(t, []weburl.URL{site + "/start"}, b.Prefetches)
}

func TestOnePersonsClicksAreNotShownToOthersAtTheAddress(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b", "/c", "/clinic")})
	before := b.walk(1, "/start")
	for range 10 {
		b.walk(1, "/start /clinic")
	}
	assert.Equal(t, before, b.rules(1, b.send(request(1, "/start", "User-Agent: Mozilla/5.0 (Macintosh) Chrome/150.0.0.0 Safari/537.36"))))
	assert.Equal(t, before, b.walk(1, "/start"), "two people may have the same browser")
}

func TestAnOriginWithAServiceWorkerGetsNoRules(t *testing.T) {
	const ours = `Sec-Speculation-Tags: "catalyst"`
	for _, sign := range []httpcache.Request{
		request(2, "/sw.js", "Sec-Fetch-Dest: serviceworker"),
		request(2, "/b", "Sec-Fetch-Dest: empty", "Sec-Purpose: prefetch", ours),
	} {
		b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
		require.Equal(t, "/a", b.walk(1, "/start"))
		ticket := b.send(request(3, "/start"))
		b.send(sign)
		assert.Empty(t, b.rules(3, ticket), "the ticket is from before")
		assert.Empty(t, b.send(request(4, "/start")))
		refusal, refused := b.Speculation.Answer(request(1, "/a", "Sec-Purpose: prefetch", ours))
		assert.True(t, refused, "the offer is from before")
		assert.Equal(t, "*", refusal.Header.Get("Vary"), "a worker cannot store such a response")
	}
}

func TestTheRulesKeepABrowserFromUnsafeLinksOnItsUsersOwnPage(t *testing.T) {
	var set struct {
		Prefetch []struct {
			Where struct {
				And []struct {
					Not struct {
						Selector string `json:"selector_matches"`
					}
				}
			}
		}
	}
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a", "/b", "/c")}, "speculate", "a.test,a.test/w/")
	resp, _ := b.Speculation.Answer(request(1, b.send(request(1, "/start"))))
	require.NoError(t, json.Unmarshal(resp.Body, &set))
	require.Len(t, set.Prefetch, 3)
	for _, rule := range set.Prefetch {
		for _, sign := range markup.Signs() {
			for _, selector := range sign.Selectors() {
				assert.Contains(t, rule.Where.And[1].Not.Selector, selector)
			}
		}
	}
	assert.Contains(t, set.Prefetch[2].Where.And[1].Not.Selector, "script[type=speculationrules]", "its exclusions are unknown")
}

func TestATicketIsForOneClientOnOneOrigin(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
	ticket := b.send(request(1, "/start"))
	assert.Empty(t, b.rules(2, ticket))
	elsewhere := request(1, ticket)
	elsewhere.URL = weburl.URL("https://www.a.test" + ticket)
	resp, _ := b.Speculation.Answer(elsewhere)
	assert.JSONEq(t, `{"prefetch":[]}`, string(resp.Body))
	assert.Equal(t, "/a", b.rules(1, ticket))
}

func TestAPageThatWasNotReadToItsEndOffersNoLink(t *testing.T) {
	for elements, want := range map[int]string{10: "/a", 200_000: ""} {
		b := newBrowsers(t, map[string]string{"/start": campus.Links("/a") + strings.Repeat("<br>", elements)})
		assert.Equal(t, want, b.walk(1, "/start"), elements)
	}
}

func TestAnOptionThatIsSwitchedOffKeepsNoClient(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a")})
	ticket := b.send(request(1, "/start"))
	b.Configure(campus.Settings(t))
	b.Configure(campus.Settings(t, "speculate", "a.test"))
	assert.Empty(t, b.rules(1, ticket))
}

func TestBehindALoginAClickThatWasOnlyInferredOffersNothing(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/course/")
	for client := range 4 {
		b.send(request(client, "/course/start"))
		b.send(request(client, "/course/typed"))
	}
	assert.Equal(t, "| /course/*", b.walk(9, "/course/start"))
}
