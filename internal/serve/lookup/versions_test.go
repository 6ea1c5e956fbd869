package lookup_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// edited is a site whose every response starts with its version. Every third version is a 410.
type edited struct {
	*campus.Campus
	origin   string
	versions map[string]int
}

func editedPaths() map[string]string {
	return map[string]string{"/fresh": campus.Fresh, "/unmarked": "", "/no-cache": "Cache-Control: no-cache",
		"/a.png": campus.Fresh + "|Content-Type: image/png"}
}

func newEdited(t require.TestingT, scheme string) *edited {
	s := &edited{origin: scheme + "://a.test", versions: map[string]int{}}
	s.Campus = campus.New(campus.Settings(t, "serve-once", "all"),
		func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				s.versions[r.URL.RawQuery]++
				w.WriteHeader(http.StatusSeeOther)
				return
			}
			campus.SetFields(w, editedPaths()[r.URL.Path])
			if s.versions[r.URL.Path]%3 == 2 {
				w.WriteHeader(http.StatusGone)
			}
			_, _ = fmt.Fprint(w, s.versions[r.URL.Path], " ", campus.Links("/fresh", "/unmarked", "/no-cache"))
			if r.URL.Path == "/fresh" { // The images of the page that a user has open are not prefetched.
				_, _ = fmt.Fprint(w, "<img src=/a.png>")
			}
		})
	return s
}

func (s *edited) send(client int, method, target string, fields ...string) (version int, hit bool) {
	header := testenv.Browser(s.origin, target != "/a.png")
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		header.Set(name, value)
	}
	r := s.Send(httpcache.Request{Method: method, URL: weburl.URL(s.origin + target), Header: header, Client: campus.Address(client)})
	_, _ = fmt.Sscan(string(r.Body), &version)
	return version, r.Hit
}

func TestNobodyIsGivenAnOlderVersionThanTheyHaveSeenOrWritten(t *testing.T) {
	paths, hits := []string{"/fresh", "/unmarked", "/no-cache", "/a.png"}, map[string]int{}
	testenv.Property(t, func(t *rapid.T) {
		s := newEdited(t, rapid.SampledFrom([]string{"http", "https"}).Draw(t, "scheme"))
		s.Latency = rapid.SampledFrom([]time.Duration{150 * time.Millisecond, 2 * time.Second}).Draw(t, "latency")
		seen := [3]map[string]int{{}, {}, {}}
		for range 25 {
			client, path := rapid.IntRange(0, 2).Draw(t, "client"), rapid.SampledFrom(paths).Draw(t, "path")
			fields := [][]string{nil, {"Cookie: _ga=1"}, {"Cookie: theme=dark"}}[client]
			step := rapid.SampledFrom([]string{"open", "open", "index", "reload", "edit elsewhere", "comment"}).Draw(t, "step")
			switch step {
			case "index":
				s.send(client, http.MethodGet, "/index", fields...)
			case "edit elsewhere":
				s.versions[path]++
			default:
				if step == "reload" {
					fields = append(fields, "Cache-Control: no-cache")
				} else if step == "comment" && path != "/a.png" {
					s.send(client, http.MethodPost, "/say?"+path, fields...)
					seen[client][path] = s.versions[path]
				}
				version, hit := s.send(client, http.MethodGet, path, fields...)
				require.GreaterOrEqual(t, version, seen[client][path], "%s of %s", step, path)
				seen[client][path] = version
				if hit {
					hits[path]++
				}
			}
			s.Wait(rapid.SampledFrom([]time.Duration{0, 200 * time.Millisecond, time.Second, 5 * time.Second}).Draw(t, "pause"))
		}
	})
	assert.Len(t, hits, len(paths), "each kind is served to someone, or the test shows nothing")
}

func TestAFormCountsBeforeItsLineHasCome(t *testing.T) {
	for scheme, catchesUp := range map[string]bool{"https": false, "http": true} {
		s := newEdited(t, scheme)
		s.send(0, http.MethodGet, "/index")
		s.Wait(2 * time.Second)
		var late func()
		s.Deliver = func(observe func()) { late = observe }
		if catchesUp {
			s.Cache.CatchUp = func() bool {
				late()
				return true
			}
		}
		s.send(0, http.MethodPost, "/say?/unmarked")
		version, _ := s.send(0, http.MethodGet, "/unmarked")
		assert.Equal(t, 1, version, scheme)
	}
}

func TestNewSettingsApplyToWhatIsStoredAlready(t *testing.T) {
	for path, settings := range map[string][]string{
		"/fresh": {"serve-once", "all", "deny", "a.test/fresh"}, "/a.png": {"serve-once", "all", "deny", "a.test/*.png"},
		"/unmarked": {"serve-once", "off"}, "/no-cache": {"serve-once", "unmarked"},
	} {
		for _, changed := range []bool{false, true} {
			s := newEdited(t, "https")
			s.send(0, http.MethodGet, "/index")
			s.Wait(2 * time.Second)
			s.Configure(campus.Settings(t, map[bool][]string{true: settings, false: {"serve-once", "all", "links", "5"}}[changed]...))
			_, hit := s.send(0, http.MethodGet, path)
			assert.Equal(t, !changed, hit, path)
		}
	}
}

func TestNoPageIsServedWhileTheFeedIsBehind(t *testing.T) {
	s := newEdited(t, "http")
	s.send(0, http.MethodGet, "/index")
	s.Wait(2 * time.Second)
	s.Cache.CatchUp = func() bool { return false }
	_, page := s.send(0, http.MethodGet, "/fresh")
	_, image := s.send(0, http.MethodGet, "/a.png")
	assert.Equal(t, []bool{false, true}, []bool{page, image})
}

// underWay returns a site that has just answered a prefetch of a path for client 0, and has since changed that page.
func underWay(t *testing.T, path string, edits int) *edited {
	s := newEdited(t, "https")
	s.Latency = 2 * time.Second
	s.send(0, http.MethodGet, "/index")
	for !slices.Contains(s.Prefetches, weburl.URL(s.origin+path)) {
		s.Wait(100 * time.Millisecond)
	}
	s.versions[path] += edits
	return s
}

func TestACopyUnderWayDoesNotOutliveA410ToAnyone(t *testing.T) {
	s := underWay(t, "/unmarked", 2)
	s.send(1, http.MethodGet, "/unmarked")
	s.Wait(3 * time.Second)
	version, _ := s.send(0, http.MethodGet, "/unmarked")
	assert.Equal(t, 2, version)
}

func TestACopyUnderWayIsNotSharedWithSomeoneWhoHasSeenANewerOne(t *testing.T) {
	s := underWay(t, "/unmarked", 1)
	s.send(1, http.MethodGet, "/unmarked")
	s.Wait(3 * time.Second)
	s.send(1, http.MethodGet, "/index")
	s.Wait(10 * time.Second)
	version, hit := s.send(1, http.MethodGet, "/unmarked")
	assert.True(t, hit)
	assert.Equal(t, 1, version)
}
