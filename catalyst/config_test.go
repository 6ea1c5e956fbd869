package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func content(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func TestSavingLeavesTheRestOfTheFileAlone(t *testing.T) {
	dir := t.TempDir()
	file := save(t, dir+"/real.toml", "# Ours.\r\n# links = 3\r\n  dry_run = true # for now\r\ndeny = [\r\n  'a.test',\r\n]\r\n"+
		"max-traffic = '9x'")
	require.NoError(t, os.Chmod(file, 0o640))
	require.NoError(t, os.Symlink(file, dir+"/link.toml"))
	set := "set --save --data-dir " + dir + " --config " + dir + "/link.toml "
	out, failure := call(t, set+"dry-run=false links=5 max-traffic=2x", "")
	assert.Contains(t, out, "from the next start", failure)
	const want = "# Ours.\r\n# links = 3\r\n  dry_run = false # for now\r\ndeny = [\r\n  'a.test',\r\n]\r\nmax-traffic = \"2x\"\r\n" +
		"links = 5\r\n"
	assert.Equal(t, want, content(t, file))
	info, err := os.Stat(file)
	require.NoError(t, err)
	assert.EqualValues(t, 0o640, info.Mode())

	for changes, cause := range map[string]string{"links=6 images=many": "images", "links=6 icp=127.0.0.1:1": "restart"} {
		_, failure = call(t, set+changes, "")
		assert.Contains(t, failure, cause)
		assert.Equal(t, want, content(t, file))
	}
	save(t, file, "lnks = 3\n")
	_, failure = call(t, set+"links=6", "")
	assert.Regexp(t, `nothing was changed.*link.toml:1: unknown key "lnks"`, failure)
	left, _ := filepath.Glob(dir + "/.*")
	assert.Empty(t, left)
}

func TestSetSaysWhenSquidNeedsNewLines(t *testing.T) {
	dir := t.TempDir()
	set := "set --save --data-dir " + dir + " --config " + save(t, dir+"/c.toml", "") + " "
	for _, step := range []struct {
		changes   string
		reminders int
	}{
		{"links=5 deny=a.test", 0},
		{"deny-net=192.0.2.0/24 allow-net=10.1.2.0/24", 0},
		{"warm=true", 1},
		{"warm=false through-squid=true", 1},
		{"deny-net=198.51.100.0/24", 1},
		{"allow_net=", 1},
		{"deny=b.test", 0},
	} {
		out, failure := call(t, set+step.changes, "")
		require.Empty(t, failure)
		assert.Equal(t, step.reminders, strings.Count(out, "Now replace catalyst's lines"), step.changes)
	}
}

func TestTuneAppliesItsAdviceWithItsBudget(t *testing.T) {
	dir := t.TempDir()
	file := save(t, dir+"/c.toml", "dry-run = true\n")
	tune := "tune - --apply --max-traffic 3x --data-dir " + dir + " --config " + file
	_, failure := call(t, tune, tunnelLine)
	assert.Contains(t, failure, "nothing was applied")
	_, failure = call(t, tune+" --site "+smallSite(t), strings.Join(smallLog(), ""))
	assert.Equal(t, "dry-run = false\nimages = 2\nlinks = 2\nmax-traffic = \"3x\"\n", content(t, file), failure)
}

func TestConfigSaysWhereEachSettingCameFrom(t *testing.T) {
	dir := t.TempDir()
	file := save(t, dir+"/c.toml", "\nlinks = 5\nstore-size = 20000\nskip-selector = ['a, b', '.c']\n")
	t.Setenv("CATALYST_PARENT_PROXY", "http://ann:secret@proxy.test:3128")
	t.Setenv("CATALYST_LNKS", "3")
	out, warnings := call(t, "config --images 2 --data-dir "+dir+" --config "+file, "")
	for _, want := range []string{`links = 5 +# \S+c.toml:2\n`, `images = 2 +# --images\n`, `policy = "learned" +# default\n`,
		`ann:xxxxx@proxy.test:3128" +# CATALYST_PARENT_PROXY\n`} {
		assert.Regexp(t, want, out)
	}
	assert.Regexp(t, `CATALYST_LNKS is no setting's variable.*did you mean links\?\n.*store-size = 20000 is in bytes`, warnings)
	_, failure := call(t, "config --config "+save(t, dir+"/printed.toml", out), "")
	assert.NotContains(t, failure, "catalyst: ", "what it prints is a config file")
}

func TestForgetRefusesWhatIsNeitherAnAddressNorASite(t *testing.T) {
	for subject := range strings.FieldsSeq("jdoe jdoe@uni.test 10.0.0 10.0.0.0/8 10.0.0.* 12345") {
		_, failure := call(t, "forget "+subject, "")
		assert.Contains(t, failure, "is not one client's address", subject)
	}
}

func TestOnlyCommandsThatJudgeLinksReadTheDenyList(t *testing.T) {
	conf := filepath.Join(t.TempDir(), "squid.conf")
	require.NoError(t, os.WriteFile(conf, []byte("http_port 3128\n"), 0o600))
	for line, reads := range map[string]bool{
		"config": true, "explain - --base http://a.test/": true, "squidconf --squid-conf " + conf: false, "doctor --squid-conf " + conf: false,
		"status": false, "set links=1": false,
	} {
		_, failure := call(t, line+" --admin 127.0.0.1:0 --deny-list missing.list", "")
		assert.Equal(t, reads, strings.Contains(failure, "missing.list"), line)
	}
}

func TestAFailedReloadIsAFaultUntilOneSucceeds(t *testing.T) {
	dir := t.TempDir()
	list := save(t, dir+"/lists/deny", "games.test\n")
	d := startOn(t, dir+"/data", "deny-list", list)
	defer d.Close()
	save(t, list, "(games|chat)\\.test\n")
	d.Reload()
	engine := " --data-dir " + dir + "/data --admin " + d.Status().Addresses.Admin
	for _, command := range []string{"status --check", "config"} {
		out, failure := call(t, command+engine, "")
		assert.NotEmpty(t, failure, command)
		assert.Contains(t, out+failure, "The last reload failed, so the old settings are in force", command)
	}
	save(t, list, "chat.test\n")
	d.Reload()
	out, failure := call(t, "status --check"+engine, "")
	assert.NotContains(t, out+failure, "reload")
}
