// Package school runs the content filters that a school has, for tests: Debian's squidGuard, and c-icap with ClamAV
// and its own URL check. Everything is private to one test, and listens only on loopback.
package school

import (
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	// Virus is a harmless text that the scanner is taught to find.
	Virus = "harmless-stand-in-for-a-virus-7301"
	// Kiosk is the address that may not have a URL with "nokiosk" in it.
	Kiosk = "127.0.0.23"
	// BlockPage is where squidGuard redirects a request that it blocks.
	BlockPage = "http://blocked.invalid/"

	// Logins makes Squid take any user name with any password. The ACL signed_in asks for one.
	Logins = "auth_param basic program /usr/lib/squid/basic_fake_auth\nauth_param basic children 1\nacl signed_in proxy_auth REQUIRED\n"
)

func write(t testing.TB, squid *sandbox.Squid, name, text string) string {
	t.Helper()
	path, err := squid.Write(name, text)
	require.NoError(t, err)
	return path
}

// Guard returns the lines that put squidGuard into Squid. It blocks any URL with "forbidden" in it, one with "nobob"
// for the user bob, and one with "nokiosk" for Kiosk. It rewrites one with "unsafe" to /safe.htm of the site.
func Guard(t testing.TB, squid *sandbox.Squid, site string) string {
	t.Helper()
	var conf strings.Builder
	fmt.Fprintf(&conf, "dbhome %[1]s\nlogdir %[1]s\nsrc bob {\n user bob\n}\nsrc kiosk {\n ip %s\n}\n", squid.Dir, Kiosk)
	blocked := "302:" + BlockPage
	for word, target := range map[string]string{"forbidden": blocked, "nobob": blocked, "nokiosk": blocked, "unsafe": site + "/safe.htm"} {
		write(t, squid, word, word+"\n")
		fmt.Fprintf(&conf, "dest %s {\n expressionlist %[1]s\n redirect %s\n}\n", word, target)
	}
	conf.WriteString("acl {\n")
	for _, rule := range [][2]string{{"bob", "!nobob"}, {"kiosk", "!nokiosk"}, {"default", ""}} {
		fmt.Fprintf(&conf, " %s {\n  pass !forbidden !unsafe %s all\n }\n", rule[0], rule[1])
	}
	conf.WriteString("}\n")
	return fmt.Sprintf("url_rewrite_program %s -c %s\nurl_rewrite_children 4 startup=1\n",
		testenv.Program(t, "squidGuard"), write(t, squid, "squidGuard.conf", conf.String()))
}

// Scanner is a running c-icap.
type Scanner struct {
	// Lines has Squid use the services, which are named av and urls. It has no adaptation_access rule. The first scans
	// responses for Virus. The second refuses bob any URL with "by-icap" in it.
	Lines string
	log   string
}

// Log returns a line for each request that the scanner has had: the ICAP method, the client's address and name, and the URL.
func (s Scanner) Log() string {
	text, _ := os.ReadFile(s.log)
	return string(text)
}

// StartScanner starts ClamAV and c-icap, until the test ends.
func StartScanner(t testing.TB, squid *sandbox.Squid) Scanner {
	t.Helper()
	dir, socket := squid.Dir, filepath.Join(squid.Dir, "clamd.sock")
	signature := hex.EncodeToString([]byte(Virus))
	write(t, squid, "test.ndb", "Test.Any:0:*:"+signature+"\nTest.Html:3:*:"+signature+"\n")
	clamd := fmt.Sprintf("LocalSocket %s\nDatabaseDirectory %s\nTemporaryDirectory %[2]s\nForeground yes\nSelfCheck 0\n", socket, dir)
	run(t, "unix", socket, testenv.Program(t, "clamd", "/usr/sbin/clamd"), "-c", write(t, squid, "clamd.conf", clamd))

	address, err := sandbox.FreeAddress()
	require.NoError(t, err)
	modules, _ := filepath.Glob("/usr/lib/*/c_icap/virus_scan.so")
	if len(modules) == 0 {
		testenv.Missing(t, "c-icap's modules are not installed; scripts/test installs them")
	}
	write(t, squid, "icap-urls", "/by-icap/\n")
	conf := strings.NewReplacer("DIR", dir, "ADDRESS", address, "MODULES", filepath.Dir(modules[0])).Replace(scannerConf)
	run(t, "tcp", address, testenv.Program(t, "c-icap"), "-N", "-f", write(t, squid, "c-icap.conf", conf))
	return Scanner{log: filepath.Join(dir, "c-icap-access.log"), Lines: fmt.Sprintf(`icap_enable on
icap_preview_enable on
adaptation_send_client_ip on
adaptation_send_username on
icap_service av respmod_precache icap://%s/scan bypass=off
icap_service urls reqmod_precache icap://%[1]s/url_check bypass=off
`, address)}
}

// The scanner trickles a long body while it reads. With one that does not, Squid 5.7 often stalls on a body of over 64 kB.
const scannerConf = `Port ADDRESS
PidFile DIR/c-icap.pid
CommandsSocket DIR/c-icap.ctl
TmpDir DIR
ServerLog DIR/c-icap.log
StartServers 1
MaxServers 2
ThreadsPerChild 60
MinSpareThreads 2
MaxSpareThreads 120
MaxKeepAliveRequests -1
ModulesDir MODULES
ServicesDir MODULES
TemplateDir /usr/share/c_icap/templates/
LoadMagicFile /etc/c-icap/c-icap.magic
RemoteProxyUsers on
RemoteProxyUserHeader X-Client-Username
RemoteProxyUserHeaderEncoded off
LogFormat clients "%im %{X-Client-IP}>ih %{X-Client-Username}>ih %huo"
AccessLog DIR/c-icap-access.log clients
Module common clamd_mod.so
clamd_mod.ClamdSocket DIR/clamd.sock
Service antivirus virus_scan.so
ServiceAlias scan virus_scan?allow204=on&sizelimit=off
virus_scan.ScanFileTypes TEXT DATA EXECUTABLE ARCHIVE GIF JPEG
virus_scan.MaxObjectSize 5M
virus_scan.SendPercentData 5
virus_scan.StartSendPercentDataAfter 32K
Service url_check_module srv_url_check.so
url_check.LookupTableDB listed url_simple_check regex:DIR/icap-urls
url_check.Profile bob block listed
url_check.Profile bob pass ALL
url_check.Profile default pass ALL
acl bob icap_header{X-Client-Username} /^bob$/
url_check.ProfileAccess bob bob
`

// run starts a server, and returns once it accepts connections.
func run(t testing.TB, network, address, program string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(context.Background(), program, args...) //nolint:gosec // found on the PATH
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	testenv.Await(t, program+" to start", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), network, address)
		return err == nil && conn.Close() == nil
	})
}
