package lookup_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// A client opens a page with a real host's headers, and 6 s later clicks a link to another like it.
func TestShareOfRealHostsWhoseNextPageIsServed(t *testing.T) {
	hosts := testenv.HeaderCorpus(t)
	for level, least := range map[string][]float64{"unmarked": {33, 27, 26}, "all": {33, 27, 26}, "private": {45, 40, 31}} {
		s := campus.Settings(t, "serve-once", level)
		for i, client := range testenv.CorpusReaders() {
			served := 0.0
			for _, host := range hosts {
				if clickIsServed(s, host, client) {
					served++
				}
			}
			percent := 100 * served / float64(len(hosts))
			t.Logf("--serve-once %s, client %s: %.1f%% of %d hosts", level, client, percent, len(hosts))
			assert.GreaterOrEqual(t, percent, least[i], "%s, %s", level, client)
		}
	}
}

func clickIsServed(s *config.Settings, host testenv.CorpusHost, client string) (hit bool) {
	var m *campus.Campus
	m = campus.New(s, func(w http.ResponseWriter, r *http.Request) { host.Answer(w, r, m.Now()) })
	origin := map[bool]string{true: "https://a.test", false: "http://a.test"}[host.Secure()]
	for _, r := range host.Visit(client, origin) {
		if r.Path == "/next" {
			m.Wait(6 * time.Second)
		}
		hit = m.Send(httpcache.Request{Method: r.Method, URL: weburl.URL(origin + r.Path), Header: r.Header, Client: campus.Address(1)}).Hit
	}
	return hit
}
