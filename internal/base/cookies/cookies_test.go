package cookies

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThePatternsAreTight(t *testing.T) {
	list := NewList(true, nil)
	for name := range strings.FieldsSeq(`_ga _ga_X1Y2Z3 _gat_UA-1-2 __cf_bm AWSALB BIGipServer~web~pool TS01a2b3c4 _pk_id.1.9f3a AMCV_1A%40AdobeOrg OptanonConsent`) {
		assert.True(t, list.Harmless(name), name)
	}
	for name := range strings.FieldsSeq(`_gateway_session _game _GA x_ga NSC_AAAC AWSELBAuthSessionCookie-0 AWSALBAuthNonce CF_Authorization MRHSession
		TSESSION TS_AUTH TS01 AMP_SESSION _pk_idx sessionid SID token PHPSESSID MoodleSession wordpress_logged_in_1 ajs_user_id __Host-_ga`) {
		assert.False(t, list.Harmless(name), name)
	}
}

func TestTheCookiesOfARequest(t *testing.T) {
	list := NewList(true, []string{"lb.route", "stats_*"})
	squid := regexp.MustCompilePOSIX(list.HeaderPattern())
	for line, want := range map[string]Kind{
		"_ga=GA1.1.2; _gid=3":           Harmless,
		`_ga={"a":1,"b":"\"};lb.route=`: Harmless,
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
		assert.Equal(t, want == Harmless, squid.MatchString(line), line)
	}
	kind, others := list.Sent(http.Header{"Cookie": {"z=1; _ga=1", "_gid=2, id=7", "a=2"}})
	assert.Equal(t, Other, kind)
	assert.Equal(t, []string{"_gid=2, id=7", "a=2", "z=1"}, others)
	kind, _ = list.Sent(http.Header{})
	assert.Equal(t, None, kind)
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
	assert.Empty(t, NewList(false, nil).HeaderPattern())
	own := NewList(false, []string{"route"})
	assert.False(t, own.Harmless("_ga"))
	assert.True(t, own.Harmless("route"))
}

func TestANameThatCouldCoverAnythingIsRefused(t *testing.T) {
	for _, name := range []string{"", "*", "s*", "**_*", "id=7", "a b", "a|b", "(x)"} {
		require.Error(t, CheckName(name), name)
	}
	for _, name := range []string{"lb", "WMF-Last-Access*", "a.b"} {
		require.NoError(t, CheckName(name))
	}
}
