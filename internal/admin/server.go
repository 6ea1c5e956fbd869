// Package admin is the port on which commands talk to a running engine. Every
// route needs the token, since any user of the proxy may reach a loopback port.
package admin

import (
	"crypto/subtle"
	"encoding/json"
	"io"
	"net/http"

	"github.com/catalyst/catalyst/internal/status"
)

const (
	statusPath = "/api/status"
	probePath  = "/api/probe"
)

// Engine is what the routes act on.
type Engine interface {
	Status() *status.Report
	// Probe stores an object at accesslog.ProbeHost, for http and https, and
	// returns its path, which is also its body.
	Probe() (string, error)
}

// Handler returns the routes.
func Handler(e Engine, token string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(e.Status())
	})
	mux.HandleFunc("POST "+probePath, func(w http.ResponseWriter, _ *http.Request) {
		if path, err := e.Probe(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else {
			_, _ = io.WriteString(w, path)
		}
	})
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
