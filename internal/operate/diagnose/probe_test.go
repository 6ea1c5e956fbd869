package diagnose

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/squidconf"
)

func TestDoctorWaitsOutAReconfigureAndNoticesAWrongClock(t *testing.T) {
	for skew, faults := range map[time.Duration]int{0: 0, time.Hour: 1, -time.Minute: 1} {
		var requests atomic.Int32
		squid := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if requests.Add(1) <= 3 {
				panic(http.ErrAbortHandler)
			}
			w.Header().Set("Server", "squid/7.7")
			w.Header().Set("Date", time.Now().Add(skew).UTC().Format(http.TimeFormat))
			w.WriteHeader(http.StatusGatewayTimeout)
		}))
		var out strings.Builder
		d := Doctor{Options: squidconf.Options{Squid: squid.Listener.Addr().String()}, Out: &out}
		assert.Equal(t, "7.7", d.readVersionAndClock(t.Context()))
		assert.Equal(t, faults, strings.Count(out.String(), "clock"), skew)
		squid.Close()
	}
}
