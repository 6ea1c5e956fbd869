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
	"time"

	"github.com/catalyst/catalyst/internal/status"
)

// Client talks to the engine at Address, whose data folder is DataDir.
type Client struct{ Address, DataDir string }

// Status returns the engine's report.
func (c Client) Status(ctx context.Context) (*status.Report, error) {
	body, err := c.call(ctx, http.MethodGet, statusPath)
	if err != nil {
		return nil, err
	}
	var r status.Report
	if err := json.Unmarshal(body, &r); err != nil || r.Version == "" {
		return nil, fmt.Errorf("what answers at %s is not catalyst: give the --admin that serve has", c.Address)
	}
	return &r, nil
}

// Probe is Engine.Probe.
func (c Client) Probe(ctx context.Context) (string, error) {
	body, err := c.call(ctx, http.MethodPost, probePath)
	return string(body), err
}

func (c Client) call(ctx context.Context, method, path string) ([]byte, error) {
	token, noToken := ReadToken(c.DataDir) // reported only once the engine is known to run
	req, err := http.NewRequestWithContext(ctx, method, "http://"+c.Address+path, http.NoBody)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	// A transport of its own, so that http_proxy is not given the token.
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 5 * time.Second}
	resp, err := client.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("catalyst does not answer at %s (%w): start `catalyst serve`, or give the --admin that it has", c.Address, failure.Err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	switch {
	case resp.StatusCode == http.StatusUnauthorized && noToken != nil:
		return nil, fmt.Errorf("cannot read the token (%w): run as serve's user, with the --data-dir that it has", noToken)
	case resp.StatusCode == http.StatusUnauthorized:
		return nil, fmt.Errorf("the engine at %s refuses the token in %s: give the --data-dir that it has", c.Address, c.DataDir)
	case resp.StatusCode != http.StatusOK:
		line, _, _ := bytes.Cut(body, []byte("\n"))
		return nil, fmt.Errorf("%s answered %s (%.100q): check --admin", c.Address, resp.Status, line)
	default:
		return body, err
	}
}
