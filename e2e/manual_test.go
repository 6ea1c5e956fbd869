package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

// sameButForFigures makes outputs equal that differ only in their figures and spacing.
func sameButForFigures(text string) string {
	text = regexp.MustCompile(`-?\d[\d.,:]*( ?(ms|m?s|[kMG]?B)\b)?`).ReplaceAllString(text, "0")
	return strings.Join(strings.Fields(text), " ")
}

// follow runs each sh block of a page as it is written. A text block after it must be what that printed, apart from its
// figures, where … stands for anything. The steps in before are what happens on the campus before a block with that text.
func (m *machine) follow(name string, before map[string]func()) {
	page, err := os.ReadFile(filepath.Join(m.clone, "docs", name))
	require.NoError(m.t, err)
	var printed string
	blocks := regexp.MustCompile("(?s)```(sh|text)\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	require.NotEmpty(m.t, blocks, name)
	for _, block := range blocks {
		if block[1] == "text" {
			for _, part := range strings.FieldsFunc(block[2], func(r rune) bool { return r == '\n' || r == '…' }) {
				assert.Contains(m.t, sameButForFigures(printed), sameButForFigures(part), name)
			}
			continue
		}
		for text, step := range before {
			if strings.Contains(block[2], text) {
				step()
				delete(before, text)
			}
		}
		starts := m.squidStarts()
		printed = m.run(block[2])
		m.t.Logf("%s\n%s%s", name, block[2], printed)
		if strings.Contains(block[2], "squid -k reconfigure") {
			m.awaitSquid(starts + 1)
		}
	}
	require.Empty(m.t, before, "%s has no block with this text", name)
}

// icpPort reports whether Squid has its ICP port open, and whether each firewall has a rule for it.
func (m *machine) icpPort() (open, nftables, iptables bool) {
	has := func(command string) bool { return strings.Contains(m.run(command), "3130") }
	return has("ss -Hlun"), has("nft list table inet catalyst 2>&1 || true"), has("iptables -S; ip6tables -S")
}

func TestTheTaskPagesWorkAsTheyAreWritten(t *testing.T) {
	newPair(t) // which skips the test without Squid
	t.Parallel()
	for _, program := range []string{"apt", "make", "nft", "iptables", "ss", "curl"} {
		testenv.Program(t, program, "/usr/sbin/"+program)
	}
	if !inOwnNamespaces(t, syscall.CLONE_NEWNS|syscall.CLONE_NEWPID) {
		return
	}
	m := newMachine(t)
	m.startSquid()
	m.browse(6, exampleSites()...)
	m.install()
	m.follow("decide.md", nil)
	m.follow("join.md", map[string]func(){"catalyst status": func() { m.browse(12, exampleSites()...) }})
	open, nftables, iptables := m.icpPort()
	require.True(t, open && nftables && iptables)
	assert.Contains(t, m.run("nft -f /etc/nftables.conf && nft list ruleset"), "udp dport 3130 drop", "the rule is there after a boot")
	// That has flushed the rules of iptables too.
	m.run("iptables -I INPUT ! -i lo -p udp --dport 3130 -j DROP; ip6tables -I INPUT ! -i lo -p udp --dport 3130 -j DROP")

	m.follow("tune.md", map[string]func(){"catalyst status": func() { m.browse(16, exampleSites()...) }, "catalyst sites": m.picture})
	assert.Positive(t, m.status().Gain.ClicksServed)
	m.follow("monitor.md", nil)
	m.follow("troubleshoot.md", nil)
	m.backOut()

	m.filter()
	m.install()
	m.run("catalyst set --save ca-file=/etc/squid/ca.pem")
	m.follow("filters.md", nil)
	m.run("catalyst set --save dry-run=false")
	m.browse(4, exampleSites()[0])
	assert.Positive(t, m.status().Helper.Hits)
	assert.Equal(t, http.StatusFound, m.get("https://wiki.example.org/forbidden", "text/html", ""))
	m.follow("applications.md", nil)
	assert.Equal(t, []string{"wiki.example.org/wiki/"}, m.status().Speculation.Rules)
}

// install also opens the example sites' address, which is not public.
func (m *machine) install() {
	m.follow("install.md", nil)
	m.run("catalyst set --save allow-net=" + siteAddress)
}

func (m *machine) backOut() {
	before := m.status()
	require.Positive(m.t, before.History.Records)
	m.follow("upgrade.md", map[string]func(){
		"dpkg -i /var/backups": func() { m.run("catalyst set --save links=1; catalyst forget example.org") },
		"catalyst squidconf": func() {
			after := m.status()
			assert.Equal(m.t, before.Links, after.Links, "going back restores the settings")
			assert.Equal(m.t, before.History.Records, after.History.Records, "and the click history")
			assert.Zero(m.t, after.Store.Objects)
		},
		"rm /etc/squid/catalyst.conf": func() {
			m.run("dpkg -i dist/catalyst_*.deb")
			assert.True(m.t, m.status().DryRun, "the pause lasts through an upgrade")
		},
		"nft delete": func() {
			open, nftables, iptables := m.icpPort()
			assert.True(m.t, !open && nftables && iptables, "the port closes before its rules go")
		},
	})
	_, nftables, iptables := m.icpPort()
	assert.False(m.t, nftables || iptables)
	assert.NotContains(m.t, m.run("nft -f /etc/nftables.conf && nft list ruleset"), "3130")
	assert.NoDirExists(m.t, "/var/lib/catalyst")
	assert.NoDirExists(m.t, "/var/backups/catalyst")
	_, err := new(net.Dialer).DialContext(m.t.Context(), "tcp", "127.0.0.1:3154")
	require.Error(m.t, err)
	m.browse(1, exampleSites()...)
}

// filter turns the stock Squid into one that bumps HTTPS and has squidGuard.
func (m *machine) filter() {
	guard, err := sandbox.NewSquid() // Only its folder is used.
	require.NoError(m.t, err)
	m.t.Cleanup(func() { _ = guard.Close() })
	guard.HTTP, m.scheme = "3128", "https"
	m.run("sed -i '/^http_port 3128/d' /etc/squid/squid.conf")
	m.write("/etc/squid/conf.d/campus.conf", guard.Bumping("/etc/squid/ca.pem")+"ssl_bump peek step1\nssl_bump bump all\n"+
		school.Guard(m.t, guard, ""))
	m.startSquid()
}

// picture saves the top of the status page in the folder that SCREENSHOTS names, if that is set.
func (m *machine) picture() {
	dir := os.Getenv("SCREENSHOTS")
	if dir == "" {
		return
	}
	b := tab{m.t, testenv.Chromium(m.t, "127.0.0.1:3128", m.ca.Pin(), true)}
	b.do(chromedp.EmulateViewport(1100, 760), chromedp.Navigate(strings.TrimSpace(m.run("catalyst status --page"))))
	b.await(fmt.Sprintf(`document.getElementById("sites").innerText.includes(%q)`, "example.org"))
	image, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	require.NoError(m.t, err)
	require.NoError(m.t, os.WriteFile(filepath.Join(dir, "status.png"), image, 0o644))
}
