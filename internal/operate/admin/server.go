package admin

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/option/offline"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

const (
	statusPath = "/api/status"
	probePath  = "/api/probe"
	forgetPath = "/api/forget"
	rankPath   = "/api/rank"
	rulesPath  = "/api/rules"

	detailsPath = "/api/details"
	setPath     = "/api/set"
	sitesPath   = "/api/sites"
	reloadPath  = "/api/reload"
	purgePath   = "/api/purge"
	hoardPath   = "/api/hoard"
	maxMessage  = 16 << 20
	// MaxConns limits the connections that callers without the token can hold open.
	MaxConns = 256
)

// Subject is what to forget: a client, a registrable domain, or both.
type Subject struct {
	Client netip.Addr `json:"client"`
	Site   string     `json:"site"`
}

// Page is a page whose links are to be ranked. Only a catalyst of the same version needs to understand it.
type Page struct {
	URL   weburl.URL
	Links pagelinks.List `json:"Outline"`
}

// Changed describes a change to one setting.
type Changed struct {
	Name  string `json:"name"`
	Was   string `json:"was"`
	Now   string `json:"now"`
	Lasts string `json:"lasts"` // Lasts says in words whether the value outlives a restart.
}

// HoardChange is an edit of the hoard list, applied whole or not at all. An empty one only reads the list.
type HoardChange struct {
	Add    []weburl.URL `json:"add"`
	Remove []weburl.URL `json:"remove"`
}

// Hoard lists the pages that are kept for outages.
type Hoard struct {
	Pages []offline.HoardPage `json:"pages"`
	// Offline says whether the pages would be served when the uplink is down.
	Offline bool `json:"offline"`
}

// Refusal is an error that the request caused. It is sent with status 422.
type Refusal string //nolint:errname // reads better where it is made

func (r Refusal) Error() string { return string(r) }

// Engine is what the routes act on.
type Engine interface {
	Status() *Status
	Details() *Details
	Sites() *Sites
	// ReloadFor reads the config file again, as on SIGHUP, and says what has become of the named settings.
	ReloadFor(ctx context.Context, names []string) ([]Changed, error)
	// Set makes all the changes or none.
	Set(ctx context.Context, changes map[string]string) ([]Changed, error)
	// Purge removes stored responses. ParseTarget defines the target.
	Purge(ctx context.Context, target string) (Purged, error)
	Hoard(context.Context, HoardChange) (Hoard, error)
	// Probe stores an object at accesslog.ProbeHost, for http and https, and
	// returns its path, which is also its body.
	Probe() (string, error)
	// Forget returns the number of records that it removed or changed.
	Forget(context.Context, Subject) (int, error)
	// Rank ranks a page's links for a client with no history.
	Rank(Page) []predict.Explained
	// Rules returns what a browser would be given with a page, or nil if --speculate does not list it.
	Rules(*speculate.Question) *speculate.Explanation
}

// Handler returns the admin port's routes.
func Handler(e Engine, token string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+detailsPath, func(w http.ResponseWriter, _ *http.Request) {
		respond(w, e.Details(), nil)
	})
	mux.HandleFunc("GET "+sitesPath, func(w http.ResponseWriter, _ *http.Request) {
		respond(w, e.Sites(), nil)
	})
	mux.HandleFunc("POST "+setPath, post(e.Set))
	mux.HandleFunc("POST "+reloadPath, post(e.ReloadFor))
	mux.HandleFunc("POST "+purgePath, post(e.Purge))
	mux.HandleFunc("POST "+hoardPath, post(e.Hoard))
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, _ *http.Request) {
		respond(w, e.Status(), nil)
	})
	mux.HandleFunc("POST "+probePath, func(w http.ResponseWriter, _ *http.Request) {
		path, err := e.Probe()
		respond(w, path, err)
	})
	mux.HandleFunc("POST "+forgetPath, post(e.Forget))
	mux.HandleFunc("POST "+rankPath, post(func(_ context.Context, p Page) ([]predict.Explained, error) {
		if err := checkPage(p.URL); err != nil {
			return nil, err
		}
		return e.Rank(p), nil
	}))
	mux.HandleFunc("POST "+rulesPath, post(func(_ context.Context, q speculate.Question) (*speculate.Explanation, error) {
		links := append([]weburl.URL{q.URL}, q.Content.ClosedMenus...)
		for _, t := range q.Content.WithQueries() {
			links = append(links, t.URL)
		}
		for _, v := range q.Content.Excluded {
			links = append(links, weburl.URL(v.URL))
		}
		if err := checkPage(links...); err != nil {
			return nil, err
		}
		return e.Rules(&q), nil
	}))
	authorized := func(r *http.Request) bool {
		return subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) == 1
	}
	open := http.NewServeMux()
	open.Handle("GET /metrics", metricsHandler(e.Status))
	open.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { health(w, e.Status()) })
	open.Handle("GET /{$}", pageHandler(authorized))
	open.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if !authorized(r) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "this needs the token in catalyst's data folder", http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		open.ServeHTTP(w, r)
	}))
}

// checkPage refuses a URL that is not in the form which the engine relies on.
func checkPage(urls ...weburl.URL) error {
	for _, u := range urls {
		if key, ok := weburl.Key(string(u)); !ok || key != u {
			return Refusal("the page has no http or https URL")
		}
	}
	return nil
}

// health reports on catalyst alone, since an absent Squid is no reason to restart it.
func health(w http.ResponseWriter, r *Status) {
	if r.Store.Trouble != "" {
		http.Error(w, r.Store.Trouble, http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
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
	if _, refused := errors.AsType[Refusal](err); refused {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		return
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(result)
}
