package httpcache

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
)

func TestOnlyWhatNothingForbidsIsServedStaleAndOnlyOffline(t *testing.T) {
	then := time.Unix(1e9, 0)
	for control, allowed := range map[string]bool{
		"max-age=60": true, "max-age=60, stale-if-error=3540": true, "max-age=60, stale-if-error=3539": false,
		"max-age=60, stale-if-error=0": false,
		"max-age=60, must-revalidate":  false, "max-age=60, proxy-revalidate": false, "s-maxage=60": false,
	} {
		x := Exchange{Sent: then, Received: then, Response: Response{Status: 200, Header: http.Header{"Cache-Control": {control}}}}
		o, why := Admit(x, OnceOff)
		require.Equal(t, reason.None, why)
		r := Request{Method: http.MethodGet, Header: http.Header{"Cache-Control": {"max-age=5"}}}
		assert.Equal(t, reason.Stale, o.Check(r, NoCookies, then.Add(time.Hour)), control)
		r.Offline = true
		_, why = o.Reply(r, then.Add(time.Hour))
		assert.Equal(t, allowed, o.Check(r, NoCookies, then.Add(time.Hour)) == reason.None && why == reason.None, control)
	}
}

func TestTheHoardKeepsNothingThatMustBeValidated(t *testing.T) {
	for control, want := range map[string]reason.Reason{
		"": reason.None, "max-age=0": reason.None, "no-cache": reason.NoCache, "max-age=0, must-revalidate": reason.NoCache,
		"private": reason.Private, "no-store": reason.NoStore,
	} {
		now := time.Unix(1e9, 0)
		meta, why := Assess(Exchange{KeepStale: true, Sent: now, Received: now,
			Response: Response{Status: 200, Header: http.Header{"Cache-Control": {control}}}}, OnceAll)
		assert.Equal(t, want, why, control)
		assert.False(t, meta.Fresh(now))
	}
}
