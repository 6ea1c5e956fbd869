package engine_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

func TestABudgetGoesWhereItSavesMost(t *testing.T) {
	m := campus.New(campus.Settings(t, "max-traffic", "2x", "host-rate", "0"), func(w http.ResponseWriter, r *http.Request) {
		endless(campus.Fresh, false)(w, r)
		if r.Host == "large.test" {
			_, _ = w.Write(make([]byte, 100_000))
		}
	})
	hits := map[string]int{}
	for visit := range 150 {
		for _, host := range []string{"small.test", "large.test"} {
			m.EndVisit(1)
			m.Open(1, weburl.URL("https://"+host+pathOf(1000+visit)), "")
			m.Wait(5 * time.Second)
			if m.Open(1, weburl.URL("https://"+host+pathOf(10*(1000+visit)+6)), "").Hit {
				hits[host]++
			}
			m.Wait(5 * time.Second)
		}
	}
	assert.InDelta(t, 1.9, float64(m.OriginBytes)/float64(m.UserBytes), 0.1)
	assert.Greater(t, hits["small.test"], 120, "its sixth link is worth more than most of the other's")
	assert.LessOrEqual(t, hits["large.test"], 1, "only the allowance at the start pays for it")
}

func TestTheCurveAgreesWithTheMeasuredTrafficAtThePresentSettingAndAtAnother(t *testing.T) {
	run := func(links string) *gain.Option {
		m := campus.New(campus.Settings(t, "links", links), endless(campus.Fresh, true))
		browse(m, 30, "", true)
		return m.Gain
	}
	three, six := run("3"), run("6")
	assert.InEpsilon(t, three.Total().TrafficRatio, three.Curve().Points[2].TrafficRatio, 0.02)
	assert.InEpsilon(t, six.Total().TrafficRatio, three.Curve().Points[5].TrafficRatio, 0.1, "the curve is calibrated only at three")
}

func TestABudgetServesTheFirstClickUnlessItAllowsNoExtraTraffic(t *testing.T) {
	for budget, want := range map[string]bool{"2x": true, "1x": false} {
		m := campus.New(campus.Settings(t, "max-traffic", budget), endless(campus.Fresh, false))
		m.Open(1, "https://a.test/0", "")
		m.Wait(5 * time.Second)
		assert.Equal(t, want, m.Open(1, "https://a.test/8", "").Hit, budget)
	}
}
