package e2e

import (
	"errors"
	"net/http"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

const namespaceVariable = "E2E_OWN_NETWORK"

// inOwnNamespaces reports whether the test has a network of its own, and the other namespaces that are named. If not, it runs
// the test again with them.
func inOwnNamespaces(t *testing.T, others uintptr) bool {
	if os.Getenv(namespaceVariable) != "" {
		require.NoError(t, exec.CommandContext(t.Context(), testenv.Program(t, "ip", "/usr/sbin/ip"), "link", "set", "lo", "up").Run())
		return true
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), namespaceVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | others, Pdeathsig: syscall.SIGKILL}
	out, err := cmd.CombinedOutput()
	if errors.Is(err, os.ErrPermission) {
		t.Skip("this user may not make a network namespace")
	}
	require.NoError(t, err, "%s", out)
	t.Logf("%s", out)
	return false
}

func TestFilteredHitsUnderInterception(t *testing.T) {
	t.Parallel()
	if !inOwnNamespaces(t, 0) {
		return
	}
	p := newPair(t).bump("peek step1")
	intercepting := freeAddress(t)
	p.port += "https_port " + intercepting + " intercept ssl-bump tls-cert=" + p.settings["ca-file"] + "\n"
	p.helped, p.extra = true, school.Guard(t, p.squid, p.site.URL)
	rules := "add table ip test; add chain ip test out { type nat hook output priority -100; }; " +
		"add rule ip test out ip saddr != 127.0.0.1 tcp dport " + portOf(p.site.URL) + " redirect to " + portOf(intercepting)
	if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "nft", "/usr/sbin/nft"), rules).CombinedOutput(); err != nil {
		t.Skipf("this kernel cannot redirect connections: %s", out)
	}
	p.site.page("/next", "<p>next")
	ann, kiosk := p.start().user(2), p.user(23)
	for _, u := range []*user{ann, kiosk} {
		transport, _ := u.client.Transport.(*http.Transport)
		transport.Proxy = nil
	}
	ann.index("/next", "/nokiosk.htm")
	assert.True(t, ann.click("/next").hit())
	assert.True(t, ann.click("/nokiosk.htm").hit())
	assert.Equal(t, school.BlockPage, kiosk.click("/nokiosk.htm").header.Get("Location"))
}
