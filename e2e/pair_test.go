package e2e

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	binaryVariable = "E2E_BINARY"
	patience       = "30s"
)

func TestMain(m *testing.M) {
	flag.Parse()
	if testing.Short() { // Every test here needs Squid or a browser, or takes long.
		return
	}
	if os.Getenv(namespaceVariable) != "" { // The parent test has built the program.
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "catalyst-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if err := os.Chmod(dir, 0o755); err != nil { // Squid's user runs the program as its helper.
		panic(err)
	}
	binary := filepath.Join(dir, "catalyst")
	args := slices.Concat([]string{"build", "-o", binary}, raceFlag(), []string{"../catalyst"})
	if out, err := exec.CommandContext(context.Background(), "go", args...).CombinedOutput(); err != nil {
		panic(string(out))
	}
	if err := os.Setenv(binaryVariable, binary); err != nil {
		panic(err)
	}
	m.Run()
}

// raceFlag builds the command with the race detector if the tests have it.
func raceFlag() []string {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return []string{"-race"}
	}
	return nil
}

// pair is a Squid and a catalyst. Its fields may be changed until it starts.
type pair struct {
	t     testing.TB
	squid *sandbox.Squid
	ca    *sandbox.CA
	site  *site

	settings map[string]string // settings are catalyst's flags.
	env      []string
	program  string // program is another catalyst to run, in place of this one.
	port     string // port is Squid's http_port, with the lines that go with it.
	extra    string // extra is more of Squid's configuration.
	access   string // access has Squid's last rules, which follow the generated lines.
	edit     func(lines string) string
	https    bool // https is squidconf's --https.
	helped   bool // Squid has content filters, so it asks through the helper.

	process *exec.Cmd
	output  bytes.Buffer
	// wholeFeed says that catalyst gets every line that Squid logs. Some are lost once either is stopped or reconfigured.
	wholeFeed bool
}

func newPair(t testing.TB, settings ...string) *pair {
	t.Helper()
	squid, err := sandbox.NewSquid()
	if errors.Is(err, sandbox.ErrNoSquid) {
		testenv.Missing(t, "Squid is not installed; scripts/test installs it")
	}
	require.NoError(t, err)
	p := &pair{t: t, squid: squid, site: newSite(t, nil), port: "http_port " + squid.HTTP + "\n",
		edit: func(lines string) string { return lines }}
	p.access = "http_access allow campus\nhttp_access deny all\n"
	p.ca, err = sandbox.NewCA()
	require.NoError(t, err)
	p.settings = map[string]string{
		"data-dir": t.TempDir(), "squid": squid.HTTP, "squid-icp": squid.ICP, "allow-net": "127.0.0.1,::1", "host-rate": "0", "policy": "order",
		"ca-file": p.write("ca.pem", p.ca.PEM),
	}
	for _, name := range []string{"http", "icp", "feed", "icap", "admin"} {
		p.settings[name] = freeAddress(t)
	}
	for setting := range slices.Chunk(settings, 2) {
		p.settings[setting[0]] = setting[1]
	}
	t.Cleanup(func() {
		if p.process != nil {
			p.stop(syscall.SIGKILL)
		}
		if t.Failed() {
			diary := squid.Diary()
			t.Logf("catalyst:\n%.3000s\nthe end of cache.log:\n%s\naccess.log:\n%.5000s", p.output.String(),
				diary[max(0, len(diary)-2000):], squid.LogText())
		}
		require.NoError(t, squid.Close())
		require.NotContains(t, p.output.String(), "DATA RACE")
	})
	return p
}

// start returns a running pair.
func start(t *testing.T, settings ...string) *pair {
	t.Helper()
	t.Parallel()
	return newPair(t, settings...).start()
}

func freeAddress(t testing.TB) string {
	address, err := sandbox.FreeAddress()
	require.NoError(t, err)
	return address
}

func (p *pair) write(name, text string) string {
	path, err := p.squid.Write(name, text)
	require.NoError(p.t, err)
	return path
}

// bump makes Squid decrypt after a first look of the given kind, and the site use TLS.
func (p *pair) bump(look string) *pair {
	p.port = p.squid.Bumping(p.settings["ca-file"]) + "ssl_bump " + look + "\nssl_bump bump all\n"
	p.site, p.https = newSite(p.t, p.ca), p.settings["warm"] == ""
	return p
}

// bothSchemes runs a test over plain HTTP and over bumped HTTPS, on a pair that has not started.
func bothSchemes(t *testing.T, test func(*testing.T, *pair), settings ...string) {
	t.Helper()
	t.Run("http", func(t *testing.T) { test(t, newPair(t, settings...)) })
	t.Run("https", func(t *testing.T) { test(t, newPair(t, settings...).bump("peek step1")) })
}

func (p *pair) command(args ...string) *exec.Cmd {
	for name, value := range p.settings {
		args = append(args, "--"+name+"="+value)
	}
	cmd := exec.CommandContext(context.Background(), cmp.Or(p.program, os.Getenv(binaryVariable)), args...)
	cmd.Env = append(os.Environ(), p.env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// run returns all that a command printed.
func (p *pair) run(args ...string) (string, error) {
	out, err := p.command(args...).CombinedOutput()
	return string(out), err
}

// conf returns Squid's configuration around the given lines. It lets nothing leave loopback.
func (p *pair) conf(lines string) string {
	private := p.squid.Private()
	if p.helped {
		private = sandbox.Helped(private)
	}
	return p.port + private + `refresh_pattern -i (/cgi-bin/|\?) 0 0% 0
acl campus src 127.0.0.0/8
acl here dstdomain -n 127.0.0.1 localhost .invalid
http_access deny !here
` + p.extra + "\n" + lines + p.access
}

func (p *pair) squidconf() (string, error) {
	return p.run("squidconf", "--squid-conf", p.write("squid.conf", p.conf("")), fmt.Sprint("--https=", p.https))
}

func (p *pair) start() *pair {
	p.t.Helper()
	p.serve()
	return p.join()
}

// join starts Squid with the generated lines.
func (p *pair) join() *pair {
	p.t.Helper()
	lines, err := p.squidconf()
	require.NoError(p.t, err, lines)
	// On a busy machine the helper would take catalyst to be frozen, and Squid would miss an ICP reply.
	lines = strings.ReplaceAll(lines, " 100ms\n", " "+patience+"\n")
	if _, measuring := p.t.(*testing.B); !measuring {
		lines = strings.Replace(lines, "\nicp_query_timeout 50\n", "\nminimum_icp_query_timeout 500\n", 1)
	}
	p.startSquid(p.conf(p.edit(lines)))
	return p
}

func (p *pair) startSquid(conf string) {
	p.t.Helper()
	require.NoError(p.t, p.squid.Start(p.t.Context(), conf))
	_, options, fed := strings.Cut(conf, "tcp://"+p.settings["feed"])
	p.wholeFeed = regexp.MustCompile(`^.* buffer-size=1MB( !\w+_load)?\n`).MatchString(options) // A test may add an ACL of its own.
	// Until the first line has come, catalyst would take an ICP query for a page view. Squid logs the probe of its port.
	p.await("Squid's feed", func(r *admin.Status) bool { return !fed || r.Feed.Connected > 0 && (r.Feed.Lines > 0 || !p.wholeFeed) })
}

// awaitNewFeed waits for the feed's first line after catalyst has restarted. Squid notices a restart only when it has a line to send.
func (p *pair) awaitNewFeed() {
	p.t.Helper()
	p.wholeFeed = false
	p.await("the feed to come back", func(r *admin.Status) bool {
		if r.Feed.Lines == 0 {
			p.user(4).send(p.site.URL + "/none.txt")
		}
		return r.Feed.Lines > 0
	})
}

// awaitFeed waits until catalyst has dealt with every line that Squid has logged so far, if none can have been lost.
func (p *pair) awaitFeed() {
	p.t.Helper()
	logged := int64(len(slices.DeleteFunc(p.squid.Log(), (*accesslog.Record).PeerQuery)))
	p.await("the feed to catch up", func(r *admin.Status) bool { return r.Feed.Lines+r.Feed.BadLines >= logged || !p.wholeFeed })
}

func (p *pair) serve() {
	p.t.Helper()
	p.process = p.command("serve")
	p.process.Stdout, p.process.Stderr = &p.output, &p.output
	require.NoError(p.t, p.process.Start())
	p.await("catalyst to start", func(*admin.Status) bool { return true })
}

// stop returns catalyst's exit status.
func (p *pair) stop(signal syscall.Signal) int {
	p.signal(signal)
	_ = p.process.Wait()
	code := p.process.ProcessState.ExitCode()
	p.process, p.wholeFeed = nil, false
	return code
}

// signal returns from a SIGSTOP only once every thread has stopped.
func (p *pair) signal(signal syscall.Signal) {
	require.NoError(p.t, p.process.Process.Signal(signal))
	if signal == syscall.SIGSTOP {
		_, err := syscall.Wait4(p.process.Process.Pid, nil, syscall.WUNTRACED, nil)
		require.NoError(p.t, err)
	}
}

func (p *pair) await(what string, cond func(*admin.Status) bool) (report *admin.Status) {
	p.t.Helper()
	client := admin.Client{Address: p.settings["admin"], DataDir: p.settings["data-dir"]}
	testenv.Await(p.t, what, func() bool {
		var err error
		report, err = client.Status(context.Background())
		return err == nil && cond(report)
	})
	return report
}

func (p *pair) status() *admin.Status {
	p.t.Helper()
	return p.await("a report", func(*admin.Status) bool { return true })
}

// awaitStored waits for catalyst's first prefetch since its start.
func (p *pair) awaitStored() {
	p.t.Helper()
	p.await("a prefetch", func(r *admin.Status) bool { return r.Prefetch.Stored > 0 })
}

func (p *pair) idle() {
	p.t.Helper()
	p.await("prefetching to end", func(r *admin.Status) bool { return r.Pending == 0 })
}

// without returns an edit that removes the lines that hold any of the texts.
func without(texts ...string) func(string) string {
	return func(lines string) (kept string) {
		for line := range strings.Lines(lines) {
			if !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(line, text) }) {
				kept += line
			}
		}
		return kept
	}
}

// reconfigure has Squid read its configuration again, and start its helpers anew.
func (p *pair) reconfigure() {
	p.t.Helper()
	p.wholeFeed = false
	text, err := os.ReadFile(filepath.Join(p.squid.Dir, "pid"))
	require.NoError(p.t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	require.NoError(p.t, err)
	opened := func() int { return strings.Count(p.squid.Diary(), "Accepting ICP") }
	before := opened()
	require.NoError(p.t, syscall.Kill(pid, syscall.SIGHUP))
	testenv.Await(p.t, "Squid to reconfigure", func() bool {
		if opened() == before {
			return false
		}
		conn, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", p.squid.HTTP) // Squid logs a port a moment before it listens.
		return err == nil && conn.Close() == nil
	})
}
