package live

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/squidconf"
)

// rig is a catalyst in a process of its own, and a Squid joined to it.
type rig struct {
	squid   *sandbox.Squid
	options squidconf.Options
	engine  admin.Client
	process *exec.Cmd
	output  strings.Builder
	exited  chan struct{}
	users   *http.Client
	viewers atomic.Uint32
}

// newRig chooses the addresses and the folder, but starts nothing.
func newRig() (g *rig, err error) {
	g = &rig{}
	if g.squid, err = sandbox.NewSquid(); err != nil {
		return nil, err
	}
	o := &g.options
	o.Squid, o.SquidICP, g.engine.DataDir = g.squid.HTTP, g.squid.ICP, filepath.Join(g.squid.Dir, "catalyst")
	for _, address := range []*string{&o.HTTP, &o.ICP, &o.Feed, &o.ICAP, &g.engine.Address} {
		if *address, err = sandbox.FreeAddress(); err != nil {
			return nil, errors.Join(err, g.squid.Close())
		}
	}
	g.users = &http.Client{Timeout: time.Minute,
		Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Host: o.Squid}), MaxIdleConnsPerHost: 16}}
	return g, nil
}

// launch starts catalyst without rate limits and with 64 connections to a host, but otherwise with the
// defaults.
func (g *rig) launch(ctx context.Context, program string, flags ...string) error {
	o := g.options
	g.process = exec.CommandContext(ctx, program, append([]string{ //nolint:gosec // this very program
		"serve", "--config", os.DevNull, "--data-dir", g.engine.DataDir, "--admin", g.engine.Address, "--http", o.HTTP, "--icp", o.ICP, "--feed",
		o.Feed, "--icap", o.ICAP,
		"--squid", o.Squid, "--squid-icp", o.SquidICP, "--allow-net", "127.0.0.1", "--host-rate", "0", "--host-conns", "64", "--max-rate", "0",
	}, flags...)...)
	g.process.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "CATALYST_") })
	g.process.Stderr, g.process.SysProcAttr = &g.output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := g.process.Start(); err != nil {
		return err
	}
	g.exited = make(chan struct{})
	go func() {
		_ = g.process.Wait()
		close(g.exited)
	}()
	return nil
}

// await returns the first report for which cond holds.
func (g *rig) await(ctx context.Context, what string, cond func(*admin.Status) bool) (report *admin.Status, err error) {
	var ended error
	err = until(ctx, what, func() bool {
		select {
		case <-g.exited:
			ended = errors.New("catalyst has stopped:\n" + g.output.String())
			return true
		default:
			var down error
			report, down = g.engine.Status(ctx)
			return down == nil && cond(report)
		}
	})
	return report, cmp.Or(err, ended)
}

func (g *rig) status(ctx context.Context) (*admin.Status, error) {
	return g.await(ctx, "catalyst", func(*admin.Status) bool { return true })
}

// join starts Squid with the generated lines.
func (g *rig) join(ctx context.Context) error {
	lines, err := squidconf.Lines(g.options, nil)
	if err == nil {
		_, err = g.status(ctx)
	}
	if err == nil {
		lines = regexp.MustCompile(`(?m)^access_log daemon.*$`).ReplaceAllString(lines, "")
		err = g.squid.Start(ctx, "http_port "+g.squid.HTTP+"\n"+g.squid.Private()+"http_access allow localhost\n"+lines)
	}
	if err == nil {
		_, err = g.await(ctx, "the feed", func(r *admin.Status) bool { return r.Feed.Connected > 0 })
	}
	return err
}

func (g *rig) close() {
	g.users.CloseIdleConnections()
	if g.exited != nil {
		_ = g.process.Process.Kill()
		<-g.exited
	}
	_ = g.squid.Close()
}

// withRig runs f on a rig that is running.
func (r *speedRun) withRig(ctx context.Context, f func(*rig) error, flags ...string) error {
	g, err := newRig()
	if err != nil {
		return err
	}
	defer g.close()
	if err := g.launch(ctx, r.Program, flags...); err != nil {
		return err
	}
	if err := g.join(ctx); err != nil {
		return err
	}
	return f(g)
}

// get requests a URL through Squid, each time as a different client, so that a page view does not cancel the
// previous one's batch.
func (g *rig) get(ctx context.Context, address string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
	if err != nil {
		return err
	}
	req.Header.Set("User-Agent", fmt.Sprint("Reader/", g.viewers.Add(1)%1000))
	resp, err := g.users.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if _, err = io.Copy(io.Discard, resp.Body); err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", address, resp.Status)
	}
	return err
}

// usage returns catalyst's CPU time and peak resident memory.
func (g *rig) usage() (cpu time.Duration, peakBytes int64) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", g.process.Process.Pid))
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 12 {
		user, _ := strconv.Atoi(fields[11])
		system, _ := strconv.Atoi(fields[12])
		cpu = time.Duration(user+system) * time.Second / 100
	}
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.process.Process.Pid))
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	_, _ = fmt.Sscan(rest, &peakBytes)
	return cpu, peakBytes << 10
}

// bareSquid starts a Squid at its fastest: with no log and no peer, and everything in memory.
func bareSquid(ctx context.Context) (*sandbox.Squid, error) {
	s, err := sandbox.NewSquid()
	if err != nil {
		return nil, err
	}
	_, icpPort, _ := net.SplitHostPort(s.ICP)
	err = s.Start(ctx, "http_port "+s.HTTP+"\nicp_port "+icpPort+`
access_log none all
log_icp_queries off
icp_access allow localhost
http_access allow localhost
maximum_object_size_in_memory 2 MB
`+regexp.MustCompile(`(?m)^access_log.*$`).ReplaceAllString(s.Private(), ""))
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}
