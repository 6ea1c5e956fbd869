package sandbox

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// ErrNoSquid reports that Squid is not installed.
var ErrNoSquid = errors.New("squid is not installed: install the package squid-openssl, or run scripts/demo, which does")

// Squid is a private instance of Squid, with a folder of its own.
type Squid struct {
	Dir       string
	HTTP, ICP string // These are free addresses for its configuration to use.

	program, name string
	owner         *syscall.Credential // owner is nil unless we are root, since Squid will not run as root.
	cmd           *exec.Cmd
	exited        chan struct{}
}

// NewSquid prepares an instance. Close removes it.
func NewSquid() (*Squid, error) {
	s := &Squid{name: "catalyst" + rand.Text()[:10]}
	var err error
	if s.program, err = exec.LookPath("squid"); err != nil {
		if s.program, err = exec.LookPath("/usr/sbin/squid"); err != nil {
			return nil, ErrNoSquid
		}
	}
	if s.HTTP, err = FreeAddress(); err != nil {
		return nil, err
	}
	if s.ICP, err = FreeAddress(); err != nil {
		return nil, err
	}
	if s.Dir, err = os.MkdirTemp("", "catalyst-squid-"); err != nil || os.Geteuid() != 0 {
		return s, err
	}
	s.owner = unprivileged()
	return s, os.Chown(s.Dir, int(s.owner.Uid), int(s.owner.Gid))
}

func unprivileged() *syscall.Credential {
	const nobody = 65534
	u, err := user.Lookup("proxy")
	if err != nil {
		return &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	uid, _ := strconv.ParseUint(u.Uid, 10, 32)
	gid, _ := strconv.ParseUint(u.Gid, 10, 32)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

// FreeAddress returns a loopback address whose port is free for TCP and UDP. The port is below the kernel's
// ephemeral range, so it is likely to stay free.
func FreeAddress() (address string, err error) {
	var lc net.ListenConfig
	for range 100 {
		address = "127.0.0.1:" + strconv.Itoa(10000+mathrand.IntN(22000))
		tcp, busy := lc.Listen(context.Background(), "tcp", address)
		if err = busy; err != nil {
			continue
		}
		udp, busy := lc.ListenPacket(context.Background(), "udp", address)
		if err = errors.Join(busy, tcp.Close()); err != nil {
			continue
		}
		if err = errors.Join(udp.Close(), reserve(address)); err == nil {
			return address, nil
		}
	}
	return "", err
}

// reserve keeps FreeAddress from returning an address again, in any process, for as long as this process lives.
func reserve(address string) error {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := syscall.Bind(fd, &syscall.SockaddrUnix{Name: "@catalyst-" + address}); err != nil {
		return errors.Join(err, syscall.Close(fd))
	}
	return nil
}

// Write puts a file in the instance's folder, and returns its path.
func (s *Squid) Write(name, text string) (string, error) {
	path := filepath.Join(s.Dir, name)
	return path, os.WriteFile(path, []byte(text), 0o755) //nolint:gosec // the folder is private, and Squid's user must read and run these
}

// Private returns the lines that isolate an instance from any other. They set no port and no access rule.
func (s *Squid) Private() string {
	return fmt.Sprintf(`pid_filename %[1]s/pid
cache_log %[1]s/cache.log
coredump_dir %[1]s
logformat private %[2]s
access_log stdio:%[1]s/access.log private
netdb_filename none
visible_hostname %[3]s.test
shutdown_lifetime 0 seconds
pinger_enable off
dns_nameservers 127.0.0.1
dns_timeout 1 seconds
max_filedescriptors 4096
`, s.Dir, accesslog.FeedFormat(accesslog.FeedVersion, accesslog.OverICAP), s.name)
}

// Helped returns a configuration whose private log shows the hits that come through catalyst's helper, and not their loads.
func Helped(conf string) string {
	return strings.NewReplacer(
		accesslog.OverICAP.Column(), accesslog.ThroughHelper.Column(),
		"\nlogformat private ", "\nacl private_request has request\nacl private_noted note "+storeid.LoadNote+
			"\nacl private_load all-of private_request private_noted\nlogformat private ",
		"/access.log private\n", "/access.log private !private_load\n",
	).Replace(conf)
}

// Bumping returns an http_port that decrypts with the authority in ca, a PEM
// file with its key, and trusts origins that the same authority has signed.
func (s *Squid) Bumping(ca string) string {
	return fmt.Sprintf(`http_port %s ssl-bump tls-cert=%[2]s
sslcrtd_program /usr/lib/squid/security_file_certgen
sslcrtd_children 2 startup=1
tls_outgoing_options cafile=%[2]s
acl step1 at_step SslBump1
`, s.HTTP, ca)
}

// ForHosts returns a configuration with the stock refresh rules, under which the named hosts
// are at 127.0.0.1 and no other can be reached. It also returns the path of the authority's file.
func (s *Squid) ForHosts(authority string, bump bool, hosts ...string) (conf, caFile string, err error) {
	caFile, badCA := s.Write("ca.pem", authority)
	hostsFile, badHosts := s.Write("hosts", "127.0.0.1 "+strings.Join(hosts, "\n127.0.0.1 ")+"\n")
	list, badList := s.Write("hosts.acl", strings.Join(hosts, "\n")+"\n")
	conf = "http_port " + s.HTTP + "\n"
	if bump {
		conf = s.Bumping(caFile) + "ssl_bump peek step1\nssl_bump bump all\n"
	}
	return conf + s.Private() + fmt.Sprintf(`hosts_file %s
ipcache_size 8192
refresh_pattern -i (/cgi-bin/|\?) 0 0%% 0
refresh_pattern . 0 20%% 4320
acl named dstdomain -n %q
http_access deny !named
http_access allow all
`, hostsFile, list), caFile, errors.Join(badCA, badHosts, badList)
}

// Start runs Squid on a configuration, and returns once it accepts connections.
func (s *Squid) Start(ctx context.Context, conf string) error {
	path, err := s.Write("squid.conf", conf)
	if err != nil {
		return err
	}
	mode := "-N"
	if strings.Contains(conf, "\nworkers ") {
		mode = "--foreground"
	}
	var output strings.Builder
	//nolint:gosec // The program was found on the user's own PATH.
	cmd := exec.CommandContext(context.WithoutCancel(ctx), s.program, mode, "-n", s.name, "-f", path)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = s.Dir, &output, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.owner, Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := cmd.Start(); err != nil {
		return err
	}
	s.cmd, s.exited = cmd, make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(s.exited)
	}()
	for giveUp := time.After(30 * time.Second); !s.accepts(ctx); {
		select {
		case <-s.exited:
			return fmt.Errorf("squid did not start:\n%s%s", output.String(), s.Diary())
		case <-giveUp:
			return fmt.Errorf("squid did not open its port:\n%s", s.Diary())
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

func (s *Squid) accepts(ctx context.Context) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.HTTP)
	return err == nil && conn.Close() == nil && strings.Contains(s.Diary(), "Accepting ")
}

// Diary returns cache.log.
func (s *Squid) Diary() string {
	text, _ := os.ReadFile(filepath.Join(s.Dir, "cache.log"))
	return string(text)
}

// LogText returns the access log, which is in the feed's format.
func (s *Squid) LogText() []byte {
	text, _ := os.ReadFile(filepath.Join(s.Dir, "access.log"))
	return text
}

// Log returns the requests that have ended so far.
func (s *Squid) Log() (records []*accesslog.Record) {
	format := accesslog.Feed(accesslog.FeedVersion)
	for line := range strings.Lines(string(s.LogText())) {
		if r, err := format.Parse(strings.TrimSpace(line)); err == nil {
			records = append(records, r)
		}
	}
	return records
}

// CPU returns the processor time that a Squid without workers has used.
func (s *Squid) CPU() time.Duration {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", s.cmd.Process.Pid))
	field, _, _ := strings.Cut(string(text), " ")
	nanoseconds, _ := strconv.ParseInt(field, 10, 64)
	return time.Duration(nanoseconds)
}

// Close stops Squid and removes all that it made.
func (s *Squid) Close() error {
	if s.cmd != nil {
		if strings.Contains(s.Diary(), " kid") { // Workers have process groups of their own.
			_ = s.cmd.Process.Signal(syscall.SIGINT)
			select {
			case <-s.exited:
			case <-time.After(10 * time.Second):
			}
		}
		select {
		case <-s.exited:
		default:
			_ = syscall.Kill(-s.cmd.Process.Pid, syscall.SIGKILL)
			<-s.exited
		}
	}
	segments, _ := filepath.Glob("/dev/shm/" + s.name + "-*")
	sockets, _ := filepath.Glob("/run/squid/" + s.name + "-*")
	var err error
	for _, path := range slices.Concat(segments, sockets, []string{s.Dir}) {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return err
}
