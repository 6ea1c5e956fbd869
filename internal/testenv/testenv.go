package testenv

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/base/coding"
)

// Data returns the path of a public data set, or skips the test.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("CATALYST_DATA")
	if dir == "" {
		t.Skip("set CATALYST_DATA to the folder of public data sets to run this test")
	}
	return filepath.Join(dir, name)
}

// DataLines returns the lines of a compressed file of the public data.
func DataLines(t testing.TB, name string) []string {
	t.Helper()
	packed, err := os.ReadFile(Data(t, name))
	require.NoError(t, err)
	text, err := coding.Decode(packed, "gzip", 64<<20)
	require.NoError(t, err)
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
}

// Program returns the path of the first of names that is installed. Without
// one the test is skipped, or fails in CI.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, names[0]+" is not installed; scripts/test installs it")
	return ""
}

// Missing skips a test that cannot run here. In CI it fails instead.
func Missing(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Property runs a property test, on a fixed seed unless -rapid.seed gives one.
func Property(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1997"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			property(t)
		}
	})
}

// Await returns once cond holds, and fails the test if it never does.
func Await(t testing.TB, what string, cond func() bool) {
	t.Helper()
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for giveUp := time.Now().Add(45 * time.Second); !cond(); <-poll.C {
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
