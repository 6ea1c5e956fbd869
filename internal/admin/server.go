// Package admin is the port on which commands talk to a running engine. Every
// route needs the token, since any user of the proxy may reach a loopback port.
package admin

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"

	"github.com/catalyst/catalyst/internal/outline"
	"github.com/catalyst/catalyst/internal/predict"
	"github.com/catalyst/catalyst/internal/status"
	"github.com/catalyst/catalyst/internal/weburl"
)

const (
	statusPath = "/api/status"
	probePath  = "/api/probe"
	forgetPath = "/api/forget"
	rankPath   = "/api/rank"

	maxMessage = 16 << 20
)

// Subject is what to forget: a client, a registrable domain, or both.
type Subject struct {
	Client netip.Addr `json:"client"`
	Site   string     `json:"site"`
}

// Page is what to rank. Only a catalyst of the same version need understand it.
type Page struct {
	URL     weburl.URL
	Outline outline.Outline
}

// Engine is what the routes act on.
type Engine interface {
	Status() *status.Report
	// Probe stores an object at accesslog.ProbeHost, for http and https, and
	// returns its path, which is also its body.
	Probe() (string, error)
	// Forget returns the number of records that it removed or changed.
	Forget(context.Context, Subject) (int, error)
	// Rank ranks a page's links for a reader of whom nothing is known.
	Rank(Page) []predict.Explained
}

// Handler returns the routes.
func Handler(e Engine, token string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		respond(w, e.Status(), nil)
	})
	mux.HandleFunc("POST "+probePath, func(w http.ResponseWriter, _ *http.Request) {
		path, err := e.Probe()
		respond(w, path, err)
	})
	mux.HandleFunc("POST "+forgetPath, post(e.Forget))
	mux.HandleFunc("POST "+rankPath, post(func(_ context.Context, p Page) ([]predict.Explained, error) {
		if key, ok := weburl.Key(string(p.URL)); !ok || key != p.URL {
			return nil, errors.New("the page has no http or https URL")
		}
		return e.Rank(p), nil
	}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "this needs the token in catalyst's data folder", http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func post[In, Out any](act func(context.Context, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxMessage)).Decode(&in); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		out, err := act(r.Context(), in)
		respond(w, out, err)
	}
}

func respond[T any](w http.ResponseWriter, result T, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(result)
}
