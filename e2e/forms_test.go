package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/admin"
)

// everyRoute runs a test with hits that come from the sibling port, over ICAP, and through the helper.
func everyRoute(t *testing.T, test func(*testing.T, *user)) {
	t.Helper()
	t.Run("http", func(t *testing.T) { test(t, start(t).user(2)) })
	t.Run("icap", func(t *testing.T) {
		t.Parallel()
		test(t, newPair(t).bump("peek step1").start().user(2))
	})
	t.Run("helper", func(t *testing.T) {
		t.Parallel()
		test(t, newPair(t).bump("peek step1").guarded().start().member(2, "ann"))
	})
}

// discussion serves a page whose title is its number of comments, and returns the URL that takes one. After the head of
// its redirect, that URL calls linger.
func (s *site) discussion(path string, linger func(), fields ...string) (form string) {
	var comments atomic.Int64
	s.handle(path, func(w http.ResponseWriter, r *http.Request) {
		respond(http.StatusOK, fmt.Sprintf("<title>%d</title>", comments.Load()), fields...)(w, r)
	})
	return s.handle(path+"/say", func(w http.ResponseWriter, _ *http.Request) {
		comments.Add(1)
		w.Header().Set("Location", path)
		w.WriteHeader(http.StatusSeeOther)
		_ = http.NewResponseController(w).Flush()
		linger()
	})
}

func TestAFormsAuthorSeesTheirChangeHoweverSoonTheyAsk(t *testing.T) {
	t.Parallel()
	everyRoute(t, func(t *testing.T, u *user) {
		for i := range 12 {
			path, query := fmt.Sprint("/thread", i), ""
			form := u.site.discussion(path, func() {}, []string{fresh, "X-Unmarked: 1"}[i%2])
			if i >= 10 { // The feed has the URL twice, so Squid 5 cuts this line short.
				query = "?state=" + strings.Repeat("x", 5000)
			}
			u.index(path)
			require.Contains(t, u.site.prefetched(), path)
			u.send("POST "+form+query, navigating)
			assert.Equal(t, "<title>1</title>", u.get(u.site.URL+path, navigating).body, path)
		}
		assert.Zero(t, u.status().Feed.BadLines)
	})
}

func TestABumpedFormCountsBeforeItsResponseHasEnded(t *testing.T) {
	t.Parallel()
	everyRoute(t, func(t *testing.T, u *user) {
		if !u.https {
			t.Skip("a sibling hears of a form only from the feed")
		}
		form := u.site.discussion("/thread", func() { <-t.Context().Done() })
		u.index("/thread")
		redirect, err := u.begin("POST "+form, navigating)
		require.NoError(t, err)
		defer redirect.Body.Close()
		assert.Equal(t, "<title>1</title>", u.send(u.site.URL+"/thread", navigating).body)
	})
}

func TestChromiumShowsItsUsersCommentWhileTheRedirectIsStillArriving(t *testing.T) {
	bothSchemes(t, func(t *testing.T, p *pair) {
		form := p.site.discussion("/thread", func() { <-t.Context().Done() })
		page := p.site.page("/list", links("/thread")+"<form method=post action="+form+"></form>", fresh)
		b := p.start().chromium(page)
		p.await("the prefetch", func(r *admin.Status) bool {
			return r.Store.Objects > 0 && r.Pending == 0 && p.site.count("/thread") > 0
		})
		b.await("document.forms.length")
		b.run("document.forms[0].submit()")
		b.await(`location.pathname == "/thread" && document.title`)
		assert.Equal(t, "1", b.run("document.title"))
	})
}

func TestALargeFormArrivesWholeWhateverBecomesOfCatalyst(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1")
	upload := p.site.handle("/upload", func(w http.ResponseWriter, r *http.Request) {
		size, err := io.Copy(io.Discard, r.Body)
		_, _ = fmt.Fprint(w, size, err)
	})
	u := p.start().user(2)
	u.index()
	for _, signal := range []syscall.Signal{syscall.SIGCONT, syscall.SIGSTOP, syscall.SIGKILL} {
		p.signal(signal)
		for _, body := range []io.Reader{strings.NewReader(noise("a", 3_000_000)), io.MultiReader(strings.NewReader(noise("b", 3_000_000)))} {
			req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, upload, body) // The second is sent in chunks.
			require.NoError(t, err)
			setFields(req.Header, []string{navigating})
			resp, err := u.client.Do(req)
			require.NoError(t, err, signal)
			got, _ := io.ReadAll(resp.Body)
			require.NoError(t, resp.Body.Close())
			assert.Equal(t, "3000000 <nil>", string(got), signal)
		}
	}
}
