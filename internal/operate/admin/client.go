package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// Client talks to the admin port at Address. It reads the token from the data folder DataDir.
type Client struct{ Address, DataDir string }

// Status returns the engine's report.
func (c Client) Status(ctx context.Context) (*Status, error) {
	r, err := call[Status](ctx, c, http.MethodGet, statusPath, struct{}{})
	return &r, err
}

// Probe calls Engine.Probe in the daemon.
func (c Client) Probe(ctx context.Context) (string, error) {
	return call[string](ctx, c, http.MethodPost, probePath, struct{}{})
}

// Forget calls Engine.Forget in the daemon.
func (c Client) Forget(ctx context.Context, what Subject) (int, error) {
	return call[int](ctx, c, http.MethodPost, forgetPath, what)
}

// Set calls Engine.Set in the daemon.
func (c Client) Set(ctx context.Context, changes map[string]string) ([]Changed, error) {
	return call[[]Changed](ctx, c, http.MethodPost, setPath, changes)
}

// ReloadFor calls Engine.ReloadFor in the daemon.
func (c Client) ReloadFor(ctx context.Context, names []string) ([]Changed, error) {
	return call[[]Changed](ctx, c, http.MethodPost, reloadPath, names)
}

// Sites calls Engine.Sites in the daemon.
func (c Client) Sites(ctx context.Context) (*Sites, error) {
	r, err := call[Sites](ctx, c, http.MethodGet, sitesPath, struct{}{})
	return &r, err
}

// Purge calls Engine.Purge in the daemon.
func (c Client) Purge(ctx context.Context, target string) (Purged, error) {
	return call[Purged](ctx, c, http.MethodPost, purgePath, target)
}

// Hoard calls Engine.Hoard in the daemon.
func (c Client) Hoard(ctx context.Context, change HoardChange) (Hoard, error) {
	return call[Hoard](ctx, c, http.MethodPost, hoardPath, change)
}

// PageAddress returns the URL of the status page. The token is in the fragment, which a browser does not send.
func (c Client) PageAddress() (string, error) {
	token, err := readSecret(c.DataDir, TokenFile)
	return "http://" + strings.Replace(c.Address, "0.0.0.0:", "127.0.0.1:", 1) + "/#" + token, err
}

// Details calls Engine.Details in the daemon.
func (c Client) Details(ctx context.Context) (*Details, error) {
	return call[*Details](ctx, c, http.MethodGet, detailsPath, struct{}{})
}

// Rank calls Engine.Rank in the daemon. Without the token it fails before it makes a connection.
func (c Client) Rank(ctx context.Context, p Page) ([]predict.Explained, error) {
	if _, err := readSecret(c.DataDir, TokenFile); err != nil {
		return nil, err
	}
	return call[[]predict.Explained](ctx, c, http.MethodPost, rankPath, p)
}

// Rules calls Engine.Rules in the daemon. Without the token it fails before it makes a connection.
func (c Client) Rules(ctx context.Context, q *speculate.Question) (*speculate.Explanation, error) {
	if _, err := readSecret(c.DataDir, TokenFile); err != nil {
		return nil, err
	}
	return call[*speculate.Explanation](ctx, c, http.MethodPost, rulesPath, q)
}

func call[Out, In any](ctx context.Context, c Client, method, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err == nil {
		body, err = c.exchange(ctx, method, path, body)
	}
	if err == nil && json.Unmarshal(body, &out) != nil {
		err = fmt.Errorf("what answers at %s is not catalyst: give the --admin that serve has", c.Address)
	}
	return out, err
}

func (c Client) exchange(ctx context.Context, method, path string, message []byte) ([]byte, error) {
	// A missing token is reported only once the daemon is known to be running.
	token, noToken := readSecret(c.DataDir, TokenFile)
	req, err := http.NewRequestWithContext(ctx, method, "http://"+c.Address+path, bytes.NewReader(message))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	// The client has its own transport, so that the token never goes to http_proxy.
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 5 * time.Second}
	if path == forgetPath || path == purgePath || path == reloadPath { // These routes rewrite files, or read long lists.
		client.Timeout = time.Minute
	}
	resp, err := client.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("catalyst does not answer at %s (%w): start `catalyst serve`, or give the --admin that it has",
			c.Address, failure.Err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxMessage))
	switch {
	case resp.StatusCode == http.StatusUnauthorized && noToken != nil:
		return nil, fmt.Errorf("cannot read the token (%w): run as root or as catalyst's user, with the --data-dir that catalyst has", noToken)
	case resp.StatusCode == http.StatusUnauthorized:
		return nil, fmt.Errorf("the engine at %s refuses the token in %s: give the --data-dir that it has", c.Address, c.DataDir)
	case resp.StatusCode == http.StatusUnprocessableEntity:
		return nil, Refusal(bytes.TrimSpace(body))
	case resp.StatusCode != http.StatusOK:
		line, _, _ := bytes.Cut(body, []byte("\n"))
		return nil, fmt.Errorf("%s answered %s (%.100q): check --admin", c.Address, resp.Status, line)
	default:
		return body, err
	}
}
