package cookies

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThePatternsAreTight(t *testing.T) {
	list := NewList(true, nil)
	for name := range strings.FieldsSeq(`_ga _ga_X1Y2Z3W4V5 _gat_UA-1-2 __cf_bm AWSALB BIGipServer~web~pool TS01a2b3c4
		_pk_id.1.9f3a AMCV_1A2B%40AdobeOrg OptanonConsent
		sbjs_current _hjSession_123 incap_ses_7_12`) {
		assert.True(t, list.Harmless(name), name)
	}
	for name := range strings.FieldsSeq(`_gateway_session _game _GA x_ga NSC_AAAC AWSELBAuthSessionCookie-0 AWSALBAuthNonce
		CF_Authorization MRHSession
		TSESSION TS_AUTH TS01 AMP_SESSION _pk_idx sessionid SID token PHPSESSID MoodleSession wordpress_logged_in_1 ajs_user_id __Host-_ga
		_ga_session _ga_SESSIONID _gat_session _gac_auth _pk_id.session _hjSession_user mp_auth_mixpanel ttcsid_login nlbi_token
		utag_main_user sbjs_login
		kndctr_1A2B_AdobeOrg_identity AMP_0123456789 AMP_MKTG_0123456789`) {
		assert.False(t, list.Harmless(name), name)
	}
}

func TestTheCookiesOfARequest(t *testing.T) {
	list := NewList(true, []string{"lb.route", "stats_*", "ui[*]"})
	squid := matcher(list.HeaderPatterns(950))
	for line, want := range map[string]Kind{
		"_ga=GA1.1.2; _gid=3":           Harmless,
		`_ga={"a":1,"b":"\"};lb.route=`: Harmless,
		"ui[size]=4":                    Harmless,
		"uis=4":                         Other,
		"stats_day=4;":                  Harmless,
		"_ga=1; user=ann":               Other,
		`user=CAMPUS\ann; _ga=1`:        Other,
		"lbxroute=1":                    Other,
		"_ga":                           Other,
		"=_ga":                          Other,
		"id=_ga=1":                      Other,
	} {
		kind, _ := list.Sent(http.Header{"Cookie": {line}})
		assert.Equal(t, want, kind, line)
		assert.Equal(t, want == Harmless, squid(line), line)
	}
	kind, others := list.Sent(http.Header{"Cookie": {"z=1; _ga=1", "_gid=2, id=7", "a=2"}})
	assert.Equal(t, Other, kind)
	assert.Equal(t, []string{"_gid=2, id=7", "a=2", "z=1"}, others)
	kind, _ = list.Sent(http.Header{})
	assert.Equal(t, None, kind)
}

// matcher returns a function that reports whether a field matches all of the patterns.
func matcher(patterns []string) func(string) bool {
	var compiled []*regexp.Regexp
	for _, pattern := range patterns {
		compiled = append(compiled, regexp.MustCompilePOSIX(pattern))
	}
	return func(field string) bool {
		return !slices.ContainsFunc(compiled, func(r *regexp.Regexp) bool { return !r.MatchString(field) })
	}
}

func TestShortPatternsTogetherMatchWhatOneLongOneDoes(t *testing.T) {
	added := []string{"*_route", "_g", "-lb", "~lb", "_ga.x"}
	for i := range 200 {
		added = append(added, fmt.Sprint("campus_", i))
	}
	list := NewList(true, added)
	patterns := list.HeaderPatterns(950)
	for _, pattern := range patterns {
		require.LessOrEqual(t, len(pattern), 950)
	}
	short, long := matcher(patterns), matcher(list.HeaderPatterns(math.MaxInt))
	names := slices.Concat(added, strings.Fields(regexp.MustCompile(`(?m)^[#\[].*`).ReplaceAllString(builtIn, "")))
	random, matched := rand.New(rand.NewPCG(1, 2)), 0
	for range 3000 {
		var pairs []string
		for range 1 + random.IntN(3) {
			name := strings.NewReplacer("*", "x", "{hex}", "01abcd", "{n}", "7", "{id}", "ABCDE12345").Replace(names[random.IntN(len(names))])
			pairs = append(pairs, []string{name, name, name, name + "q", name[:len(name)-1], "q" + name}[random.IntN(6)]+"=1")
		}
		field := strings.Join(pairs, "; ")
		require.Equal(t, long(field), short(field), field)
		if short(field) {
			matched++
		}
	}
	assert.InDelta(t, 1200, matched, 600, "both outcomes were tried")
}

func TestTheCookiesOfAResponse(t *testing.T) {
	list := NewList(true, nil)
	others, bot := list.Set(http.Header{"Set-Cookie": {"AWSALB=x; Path=/", "id=7; _ga=1", "secret"}})
	assert.Equal(t, []string{"id", ""}, others)
	assert.False(t, bot)
	others, bot = list.Set(http.Header{"Set-Cookie": {"__cf_bm=x; Secure"}})
	assert.Empty(t, others)
	assert.True(t, bot)
}

func TestTheListCanBeTurnedOff(t *testing.T) {
	assert.Empty(t, NewList(false, nil).HeaderPatterns(950))
	own := NewList(false, []string{"route"})
	assert.False(t, own.Harmless("_ga"))
	assert.True(t, own.Harmless("route"))
}

func TestANameThatCouldCoverAnythingIsRefused(t *testing.T) {
	for _, name := range []string{"", "*", "s*", "**_*", "id=7", "a b", "a;b", "(x)"} {
		require.Error(t, CheckName(name), name)
	}
	for _, name := range []string{"lb", "WMF-Last-Access*", "a.b", "prefs[lang]"} {
		require.NoError(t, CheckName(name))
	}
}
