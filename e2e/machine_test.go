package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// siteAddress is where the example sites are, in the machine's own network.
const siteAddress = "198.51.100.7"

// machine is a throwaway view of this host, with Debian's stock Squid. It needs namespaces of its own for mounts,
// processes and the network. Whatever is written to its system folders or to the clone goes to memory.
type machine struct {
	t      *testing.T
	clone  string
	ca     *sandbox.CA
	scheme string // scheme is the one that users browse with.
	random *rand.Rand
	pages  map[string]int // pages has the page that is open on each site.
}

// systemctl stands in for systemd, which cannot run here. It starts the packaged unit's command as the unit's user.
const systemctl = `#!/bin/bash
set -eu
unit=/usr/lib/systemd/system/catalyst.service pid=/run/catalyst.pid
field() { sed -n "s/^$1=//p" $unit; }
running() { [ -e $pid ] && grep -qs '^State:.[^Z]' /proc/$(cat $pid)/status; }
stop() { ! running || kill $(cat $pid); while running; do sleep 0.1; done; }
start() {
	install -d -o $(field User) -m $(field StateDirectoryMode) /var/lib/$(field StateDirectory)
	env $(field Environment) setpriv --reuid $(field User) --regid $(field User) --clear-groups $(field ExecStart) &>>/run/catalyst.log &
	echo $! >$pid
	until catalyst status &>/dev/null; do running; sleep 0.1; done
}
case $* in
"enable --now catalyst" | "start catalyst") running || start ;;
"disable --now catalyst" | "stop catalyst") stop ;;
"restart catalyst") stop; start ;;
"try-restart catalyst") ! running || { stop; start; } ;;
"reload catalyst") kill -HUP $(cat $pid) ;;
"daemon-reload") ;;
*) echo "the stand-in cannot do: $*" >&2; exit 1 ;;
esac
`

func newMachine(t *testing.T) *machine {
	clone, err := filepath.Abs("..")
	require.NoError(t, err)
	m := &machine{t: t, clone: clone, scheme: "http", random: rand.New(rand.NewPCG(1, 1)), pages: map[string]int{}}
	require.NoError(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	require.NoError(t, syscall.Mount("proc", "/proc", "proc", 0, ""))
	for _, dir := range []string{"/run", "/dev/shm"} {
		require.NoError(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, ""))
	}
	for i, dir := range []string{clone, "/etc", "/usr", "/var"} {
		layer := fmt.Sprint("/run/layers/", i)
		shell(t, "/", fmt.Sprintf("mkdir -p %s/upper %[1]s/work", layer))
		options := fmt.Sprintf("lowerdir=%s,upperdir=%s/upper,workdir=%[2]s/work", dir, layer)
		if err := syscall.Mount("overlay", dir, "overlay", 0, options); err != nil {
			t.Skipf("this kernel cannot lay a folder over %s: %v", dir, err)
		}
	}
	m.ca, err = sandbox.NewCA()
	require.NoError(t, err)
	m.write("/run/bin/systemctl", systemctl)
	m.write("/etc/apt/apt.conf.d/yes", `APT::Get::Assume-Yes "true"; DPkg::Path "/run/bin:/usr/sbin:/usr/bin:/sbin:/bin";`)
	m.write("/etc/hosts", "127.0.0.1 localhost\n"+siteAddress+" "+strings.Join(exampleSites(), " ")+"\n")
	m.write("/etc/resolv.conf", "nameserver 127.0.0.1\n")
	m.write("/etc/squid/conf.d/quick.conf", "shutdown_lifetime 0 seconds\npinger_enable off\nvisible_hostname proxy\n")
	m.write("/etc/squid/ca.pem", m.ca.PEM)
	m.run("mkdir -p /run/systemd/system; rm -rf dist /var/log/squid/*; ip address add " + siteAddress + " dev lo")
	t.Cleanup(func() {
		for _, path := range []string{"/run/catalyst.log", "/var/log/squid/cache.log", "/var/log/squid/access.log"} {
			if text, _ := os.ReadFile(path); t.Failed() {
				t.Logf("the end of %s:\n%s", path, text[max(0, len(text)-2000):])
			}
		}
	})
	m.startSites()
	return m
}

func (m *machine) run(script string) string {
	m.t.Helper()
	return shell(m.t, m.clone, "export PATH=/run/bin:$PATH:/usr/sbin DEBIAN_FRONTEND=noninteractive no_proxy=*\n"+script)
}

func (m *machine) write(path, text string) {
	require.NoError(m.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(m.t, os.WriteFile(path, []byte(text), 0o755))
}

// startSquid starts Squid, or stops it and starts it again.
func (m *machine) startSquid() {
	m.run("! [ -e /run/squid.pid ] || squid -k shutdown")
	testenv.Await(m.t, "Squid to stop", func() bool { return m.run("ls /run/squid.pid 2>/dev/null || true") == "" })
	m.run("squid -k parse; setsid squid --foreground &>/dev/null &")
	m.awaitSquid(m.squidStarts() + 1)
}

func (m *machine) squidStarts() int {
	diary, _ := os.ReadFile("/var/log/squid/cache.log")
	return strings.Count(string(diary), "HTTP Socket connections at")
}

// awaitSquid returns once Squid has opened its port so many times, and answers.
func (m *machine) awaitSquid(starts int) {
	testenv.Await(m.t, "Squid's port", func() bool {
		if m.squidStarts() < starts {
			return false
		}
		conn, err := new(net.Dialer).DialContext(m.t.Context(), "tcp", "127.0.0.1:3128")
		return err == nil && conn.Close() == nil
	})
}

// exampleSites returns a site that says nothing of caching, one whose pages are private, and one on which nobody clicks.
func exampleSites() []string {
	return []string{"wiki.example.org", "www.example.net", "news.example.com"}
}

func exampleLink(page, place int) int { return (7*page + 13*place + 1) % 997 }

func exampleSite(w http.ResponseWriter, r *http.Request) {
	time.Sleep(150 * time.Millisecond) // This is the site's distance.
	var page int
	if _, err := fmt.Sscanf(r.URL.Path, "/images/%d.png", &page); err == nil {
		respond(http.StatusOK, noise(r.URL.Path, 15_000), fresh, "Content-Type: image/png")(w, r)
	} else if _, err := fmt.Sscanf(r.URL.Path, "/wiki/Page_%d", &page); err == nil {
		body := images(fmt.Sprintf("/images/%d.png", page)) + "<p>" + strings.Repeat("Some text. ", 1500)
		for place := range 6 {
			body += links(fmt.Sprint("/wiki/Page_", exampleLink(page, place)))
		}
		fields := map[string][]string{"www.example.net": {"Cache-Control: private"}, "news.example.com": {fresh}}[r.Host]
		respond(http.StatusOK, body+links("/logout", "/handbook.pdf"), fields...)(w, r)
	} else {
		http.NotFound(w, r)
	}
}

func (m *machine) startSites() {
	for _, port := range []string{":80", ":443"} {
		l, err := new(net.ListenConfig).Listen(m.t.Context(), "tcp", siteAddress+port)
		require.NoError(m.t, err)
		config := &http.Server{Handler: http.HandlerFunc(exampleSite), ErrorLog: log.New(io.Discard, "", 0)}
		server := &httptest.Server{Listener: l, Config: config}
		if port == ":80" {
			server.Start()
		} else {
			certificate, err := m.ca.Issue(exampleSites()[0])
			require.NoError(m.t, err)
			server.TLS = &tls.Config{Certificates: []tls.Certificate{*certificate}, MinVersion: tls.VersionTLS12}
			server.StartTLS()
		}
		m.t.Cleanup(server.Close)
	}
}

// status returns nil unless catalyst is running.
func (m *machine) status() *admin.Status {
	report, _ := admin.Client{Address: "127.0.0.1:3154", DataDir: "/var/lib/catalyst"}.Status(context.Background())
	return report
}

// get asks for a URL through Squid, and returns the status.
func (m *machine) get(address, accept, referer string) int {
	transport := &http.Transport{
		Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "127.0.0.1:3128"}), DisableKeepAlives: true,
		TLSClientConfig: &tls.Config{RootCAs: m.ca.Roots, MinVersion: tls.VersionTLS12},
	}
	req, err := http.NewRequestWithContext(m.t.Context(), http.MethodGet, address, http.NoBody)
	require.NoError(m.t, err)
	setFields(req.Header, []string{"Accept: " + accept, "Referer: " + referer, "User-Agent: Mozilla/5.0 (a reader of " + req.Host + ")"})
	req.Header.Set("Sec-Fetch-Dest", map[bool]string{true: "document", false: "image"}[accept == "text/html"])
	resp, err := transport.RoundTrip(req)
	require.NoError(m.t, err)
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	require.NoError(m.t, err)
	return resp.StatusCode
}

// browse has a reader on each site open so many pages, with their images. Early links are clicked more often.
func (m *machine) browse(pages int, sites ...string) {
	for range pages {
		for _, site := range sites {
			origin, referer := m.scheme+"://"+site, ""
			if last, open := m.pages[site]; open && site != "news.example.com" {
				m.pages[site], referer = exampleLink(last, min(m.random.IntN(6), m.random.IntN(6))), fmt.Sprint(origin, "/wiki/Page_", last)
			} else {
				m.pages[site] = m.random.IntN(900)
			}
			before, page := m.status(), fmt.Sprint(origin, "/wiki/Page_", m.pages[site])
			require.Equal(m.t, http.StatusOK, m.get(page, "text/html", referer))
			require.Equal(m.t, http.StatusOK, m.get(fmt.Sprintf("%s/images/%d.png", origin, m.pages[site]), "image/*", page))
			if before != nil && before.Feed.Connected > 0 {
				testenv.Await(m.t, "prefetching to end", func() bool {
					now := m.status()
					return now.Traffic.Views > before.Traffic.Views && now.Pending == 0
				})
			}
		}
	}
}
