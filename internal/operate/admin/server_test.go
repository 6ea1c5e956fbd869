package admin

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// recorder is an engine with only a status and settings.
type recorder struct {
	Engine
	status Status
	set    map[string]string
}

func (e *recorder) Status() *Status { return &e.status }

func (e *recorder) Set(_ context.Context, changes map[string]string) ([]Changed, error) {
	if changes["links"] == "many" {
		return nil, Refusal("links is a number")
	}
	e.set = changes
	return nil, nil
}

func ask(t *testing.T, e Engine, request, body string, header http.Header) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header = header
	Handler(e, "v1.secret").ServeHTTP(w, r)
	return w
}

func TestOnlyTheMetricsAndHealthNeedNoToken(t *testing.T) {
	for _, sent := range []string{"", "Bearer ", "Bearer v1.secre", "Bearer v1.secrets", "v1.secret"} {
		header := http.Header{"Authorization": {sent}}
		for _, route := range []string{
			"GET " + statusPath, "GET " + detailsPath, "POST " + setPath, "POST " + purgePath, "POST " + hoardPath,
			"POST " + probePath, "POST " + forgetPath, "POST " + rankPath, "POST " + rulesPath, "GET " + sitesPath, "POST " + reloadPath,
		} {
			assert.Equal(t, http.StatusUnauthorized, ask(t, &recorder{}, route, "{}", header).Code, "%s with %q", route, sent)
		}
		for _, route := range []string{"GET /metrics", "GET /healthz"} {
			assert.Equal(t, http.StatusOK, ask(t, &recorder{}, route, "", header).Code, route)
		}
	}
}

func TestASettingChangesOnlyByASoundRequestFromTheSameOrigin(t *testing.T) {
	for _, c := range []struct {
		body, site string
		want       int
	}{
		{`{"links":"5"}`, "same-origin", http.StatusOK},
		{`{"links":"5"}`, "cross-site", http.StatusForbidden},
		{`{"links":"many"}`, "", http.StatusUnprocessableEntity},
		{`links=5`, "", http.StatusBadRequest},
	} {
		e := &recorder{}
		w := ask(t, e, "POST "+setPath, c.body, http.Header{"Authorization": {"Bearer v1.secret"}, "Sec-Fetch-Site": {c.site}})
		assert.Equal(t, c.want, w.Code, c)
		assert.Equal(t, c.want == http.StatusOK, e.set != nil, c)
	}
}

func TestHealthFailsWhileTheDiskStopsPrefetching(t *testing.T) {
	e := &recorder{}
	e.status.Store.Trouble = "the disk is nearly full"
	w := ask(t, e, "GET /healthz", "", nil)
	assert.Equal(t, http.StatusServiceUnavailable, w.Code)
	assert.Contains(t, w.Body.String(), "nearly full")
}
