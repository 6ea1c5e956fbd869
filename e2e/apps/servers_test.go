package apps

import (
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

// servers are nginx, PHP, MariaDB, Puma and Gunicorn. They listen only on Unix sockets in dir, which also has all their data.
type servers struct {
	b   *testing.B
	dir string
}

func startServers(b *testing.B) servers {
	dir, err := os.MkdirTemp("", "catalyst-apps-")
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, os.RemoveAll(dir)) })
	s := servers{b, dir}
	s.own()
	s.run("mariadb-install-db", "--no-defaults", "--datadir="+dir+"/db", "--innodb-use-native-aio=0")
	s.start("db.sock", "/usr/sbin/mariadbd", "--no-defaults", "--datadir="+dir+"/db", "--socket="+dir+"/db.sock", "--skip-networking",
		"--skip-grant-tables",
		"--innodb-use-native-aio=0", "--innodb-flush-log-at-trx-commit=0")
	s.install(articles())

	fpm, _ := filepath.Glob("/usr/sbin/php-fpm*")
	require.NotEmpty(b, fpm, "php-fpm is not installed")
	s.start("php.sock", fpm[0], "--nodaemonize", "--fpm-config", s.template("php-fpm.conf", "php-fpm.conf"),
		"-d", "opcache.memory_consumption=256", "-d", "auto_prepend_file="+s.template("prepend.php", "prepend.php"))
	s.start("web.sock", "/usr/sbin/nginx", "-e", "stderr", "-c", s.template("nginx.conf", "nginx.conf"))
	return s
}

// write puts a file in the folder, and returns its path.
func (s servers) write(name, text string) string {
	path := filepath.Join(s.dir, name)
	require.NoError(s.b, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(s.b, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// template writes a file of testdata under a name, with the folder's path for each @DIR@.
func (s servers) template(file, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", file))
	require.NoError(s.b, err)
	return s.write(name, strings.ReplaceAll(string(text), "@DIR@", s.dir))
}

// own gives the folder to the web server's user, as whom all else runs.
func (s servers) own() { s.asRoot("chown", "-R", "www-data:", s.dir) }

func (s servers) asRoot(program string, args ...string) {
	out, err := exec.CommandContext(s.b.Context(), program, args...).CombinedOutput()
	require.NoError(s.b, err, string(out))
}

func (s servers) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), "setpriv",
		append([]string{"--reuid=www-data", "--regid=www-data", "--clear-groups", "--pdeathsig=TERM"}, args...)...)
	cmd.Dir = s.dir
	return cmd
}

func (s servers) run(args ...string) {
	out, err := s.command(args...).CombinedOutput()
	require.NoError(s.b, err, string(out))
}

// start runs a server until the benchmark ends, and returns once its socket is there.
func (s servers) start(socket string, args ...string) {
	cmd := s.command(args...)
	if testing.Verbose() {
		cmd.Stderr = os.Stderr
	}
	require.NoError(s.b, cmd.Start())
	s.b.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	})
	testenv.Await(s.b, args[0], func() bool {
		_, err := os.Stat(filepath.Join(s.dir, socket))
		return err == nil
	})
}

// transport sends every request to nginx.
func (s servers) transport() *http.Transport {
	return &http.Transport{DisableCompression: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", s.dir+"/web.sock")
	}}
}
