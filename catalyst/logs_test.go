package main

import (
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/ulikunitz/xz"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func nativeLine(at float64, url string) string {
	return fmt.Sprintf("%.3f     50 10.0.0.1 TCP_MISS/200 1000 GET %s - HIER_DIRECT/192.0.2.1 text/html\n", 1700000000+at, url)
}

const tunnelLine = "1700000020.000   9000 10.0.0.1 TCP_TUNNEL/200 900000 CONNECT cdn.video.test:443 - HIER_DIRECT/192.0.2.9 -\n"

func TestALogReadsTheSameBehindSyslogOrCompressed(t *testing.T) {
	args := "- --links 2 --site " + smallSite(t)
	want := replayed(t, args, strings.Join(smallLog(), ""))
	for _, prefix := range []string{
		"Dec  4 10:00:01 gw (squid-1): ", "Nov 14 22:13:20 gw squid[812]: ", "2023-11-14T22:13:20.123456+01:00 gw.uni.test squid[812]: ",
		"<134>Nov 14 22:13:20 squid: ", "<134>1 2023-11-14T22:13:20Z gw squid 812 - - ",
	} {
		assert.Equal(t, want, replayed(t, args, prefix+strings.Join(smallLog(), prefix)), prefix)
	}
	for _, open := range []func(io.Writer) (io.WriteCloser, error){
		func(w io.Writer) (io.WriteCloser, error) { return xz.NewWriter(w) },
		func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) },
	} {
		var packed strings.Builder
		w, err := open(&packed)
		require.NoError(t, err)
		_, _ = io.WriteString(w, strings.Join(smallLog(), ""))
		require.NoError(t, w.Close())
		assert.Equal(t, want, replayed(t, args, packed.String()))
	}
}

func TestFormatsThatAdminsHaveWritten(t *testing.T) {
	for format, line := range map[string]string{
		"%ts %{X-Forwarded-For}>h %<st %ru":         "1699136000 10.0.0.1,%2010.9.9.9 900 http://a.test/",
		"%ts %>a %{X-Forwarded-For}>h %<st %st %ru": "1699136000 10.0.0.1 10.7.7.7 900 1200 http://a.test/",
		"%{%H:%M:%S}tl %{%Y-%m-%d}tl %>a %st %ru":   "22:13:20 2023-11-04 10.0.0.1 900 http://a.test/",
		"%{%F}tg %{%X}tg %>a %st %ru":               "2023-11-04 22:13:20 10.0.0.1 900 http://a.test/",
		"%{%b %e %T}tl %>a %<st %ru":                "Nov  4 22:13:20 10.0.0.1 900 http://a.test/",
		"%{%c}tl %>a %<st %ru":                      "Sat Nov  4 22:13:20 2023 10.0.0.1 900 http://a.test/",
		"%{%s}tl %>a %<st %ru":                      "1699136000 10.0.0.1 900 http://a.test/",
		"%{%D %I:%M:%S %p}tl %>a %<st %ru":          "11/04/23 10:13:20 PM 10.0.0.1 900 http://a.test/",
		"%ts %>a %Sh/%<a %<st %ru":                  "1699136000 10.0.0.1 DEFAULT_PARENT/ 900 http://a.test/",
	} {
		f, err := accesslog.Compile(format)
		require.NoError(t, err, format)
		r, err := f.Parse(line)
		require.NoError(t, err, format)
		assert.Equal(t, "Nov  4 22:13:20 10.0.0.1 900 http://a.test/",
			fmt.Sprint(r.Time.UTC().Format("Jan _2 15:04:05"), " ", r.Client, " ", r.Size, " ", r.URL), format)
	}
	var out strings.Builder
	pasted := []string{"bench", "replay", "-", "--logformat", "logformat tabs %ts\t%>a\t%ru"}
	require.Zero(t, run(t.Context(), pasted, strings.NewReader("1700000000\t10.0.0.1\thttp://a.test/\n"), &out, &out), out.String())
}

func TestFramesAndArrivalsAreNotClicks(t *testing.T) {
	args := "- --links 2 --site " + smallSite(t)
	r := replayed(t, args, nativeLine(0, "http://s.test/")+nativeLine(0.4, "http://ads.test/frame?")+nativeLine(10, "http://s.test/b.html")+
		nativeLine(20, "http://other.test/"))
	assert.Equal(t, []int64{1, 1, 1}, []int64{r.Runs[0].Clicks, r.Runs[0].ClicksCovered, r.Input.Arrivals})
	arrival := combined(1, 0, "/", "https://search.test/")
	r = replayed(t, args, arrival)
	assert.Equal(t, []int64{0, 1}, []int64{r.Runs[0].Clicks, r.Input.Arrivals})
	assert.EqualValues(t, 1, replayed(t, args+" --scope any", arrival).Runs[0].Clicks)
}

func TestAMirrorWithConvertedLinksFitsItsLog(t *testing.T) {
	for logged, converted := range map[string]string{"/dept/": "dept/index.html", "/dept": "dept.html",
		"/view.php?id=4": "view.php%3Fid=4.html", "/a.html": "a.html"} {
		dir := t.TempDir()
		save(t, filepath.Join(dir, "s.test", "index.html"), `<a href="`+converted+`">Next door</a>`)
		r := replayed(t, "- --links 1 --site "+dir, nativeLine(0, "http://s.test/")+nativeLine(10, "http://s.test"+logged))
		assert.EqualValues(t, 1, r.Runs[0].ClicksCovered, logged)
	}
}

func TestTuneAnswersFromALogAlone(t *testing.T) {
	visit := nativeLine(0, "http://s.test/") + nativeLine(10, "http://s.test/b.html")
	for log, want := range map[string]string{
		tunnelLine: `(?s)0.0% of the bytes are within reach.*will not pay here, unless Squid bumps.*\nlinks = 0\n.*video.test \(900 kB\)`,
		visit + tunnelLine: `(?s)0.2% of the bytes.*0.0% by prefetching.* 50.0% if every.*will not pay here, unless ` +
			`Squid bumps.*video.test`,
		visit: `(?s)100.0% of the bytes.*join Squid for a dry run, or give --site`,
	} {
		out, failure := call(t, "tune -", log)
		assert.Regexp(t, want, out, failure)
		assert.NotContains(t, out, "upper bound")
	}
}

func TestCatalystsOwnRequestsInAStockLogAreLeftOutAndNamed(t *testing.T) {
	from := func(client, result string, at float64, path string) string {
		return fmt.Sprintf("%.3f 1 %s %s 1000 GET http://s.test%s - HIER_NONE/- text/html\n", 1700000000+at, client, result, path)
	}
	users := nativeLine(0, "http://s.test/") + from("10.0.0.2", "TCP_MEM_HIT/200", 0.5, "/") + nativeLine(10, "http://s.test/b.html")
	own := from("127.0.0.1", "TCP_MEM_HIT/200", 0.6, "/") + from("127.0.0.1", "TCP_HIT/200", 0.7, "/a.html") +
		from("127.0.0.1", "TCP_MISS/504", 10.1, "/b.html")
	args := "- --links 2 --site " + smallSite(t)
	lines := slices.Sorted(strings.Lines(users + own))
	want, got := replayed(t, args, users), replayed(t, args, strings.Join(lines, ""))
	assert.Equal(t, want.Runs, got.Runs)
	assert.Equal(t, want.Input.Bytes, got.Input.Bytes)
	assert.Zero(t, want.Input.OwnRequests, "a user who opens a page just after another is not catalyst")
	assert.Contains(t, strings.Join(got.Limits(), " "), "catalyst's own: 3, left out. That is all from 127.0.0.1.")

	// Behind a filter, users come from the same address.
	got = replayed(t, args, strings.ReplaceAll(strings.Join(lines, ""), "10.0.0.1", "127.0.0.1"))
	assert.EqualValues(t, 1, got.Input.OwnRequests)
}

func TestAReplayKeepsLargeObjectsOnlyIfTheLogShowsThatSquidDoes(t *testing.T) {
	large := func(at float64) string {
		return strings.Replace(nativeLine(at, "http://s.test/"), " 1000 ", " 700000 ", 1)
	}
	assert.Zero(t, replayed(t, "- --links 0", large(0)+large(10)).Alone.HitRate)
	assert.InDelta(t, 0.5, replayed(t, "- --links 0", large(0)+strings.Replace(large(10), "TCP_MISS", "TCP_HIT", 1)).Alone.HitRate, 0)
}

func TestWhereHistoryAlonePaysTuneStillSaysThatPagesMayGainMore(t *testing.T) {
	var log string
	for client := range 10 {
		visit := nativeLine(float64(client*7200), "http://s.test/") + nativeLine(float64(client*7200+10), "http://s.test/b.html")
		log += strings.ReplaceAll(visit, "10.0.0.1", fmt.Sprint("10.0.0.", client+1))
	}
	out, failure := call(t, "tune -", log)
	assert.Regexp(t, `(?s)within reach.*35.0% by prefetching.* 50.0% if every.*give --site.*\nlinks = 20\nmax-traffic = "2x"`,
		out, failure)
}

// twoVisits returns a log in which two clients each make one click. The line has verbs for a second, a client and a URL.
func twoVisits(line string) (log string) {
	for i, path := range []string{"/", "/", "/b.html", "/a.html"} {
		log += fmt.Sprintf(line+"\n", 1700000000+10*i, fmt.Sprint("10.0.0.", i%2+1), "http://s.test"+path, 50100+i)
	}
	return log
}

func replayAs(t *testing.T, format, log string) (report bench.Report, failure string) {
	var out, stderr strings.Builder
	if run(t.Context(), []string{"bench", "replay", "-", "--json", "--links", "1", "--logformat", format}, strings.NewReader(log),
		&out, &stderr) == 0 {
		require.NoError(t, json.Unmarshal([]byte(out.String()), &report))
	}
	return report, stderr.String()
}

const nativeTail = " TCP_MISS/200 1000 GET %[3]s - HIER_DIRECT/192.0.2.1 text/html"

func TestClientsAreToldApartHoweverTheyAreLogged(t *testing.T) {
	const native = "%[1]d.250 80 %[2]s" + nativeTail
	for line, format := range map[string]string{
		"%[1]d.250 80 %[2]s:%[4]d" + nativeTail:          "",
		"%[1]d.250 80 [::ffff:%[2]s]:%[4]d" + nativeTail: "",
		"%[1]d.250 80 %[2]s#%[4]d" + nativeTail:          "",
		"proxy-1  | " + native:                           "",
		"\x1b[36msquid_1  |\x1b[0m " + native:            "",
		"[pod/squid-7d4b/squid] " + native:               "",
		"2026-01-01T00:00:00.123456789Z " + native:       "",
		"access.log.1:" + native:                         "",
		"%[1]d250 %[2]s 1000 %[3]s":                      "%ts%03tu %>a %<st %ru",
		"%[1]ds %[2]s 1000B %[3]s":                       "%tss %>a %<stB %ru",
		"%[1]d %[2]s 1000 %[3]s":                         "%ts %{True-Client-IP}>h %<st %ru",
		"%[1]d %[2]s:%[4]d 1000 %[3]s":                   "%ts %{X-Real-IP}>h %<st %ru",
		`%[1]d %[2]s 1000 \"%[3]s\"`:                     `%ts %>a %<st \"%ru\"`,
		`%[1]d %[2]s 1000 "%[3]s"`:                       `%ts %>a %<st \"%ru\"`,
	} {
		report, failure := replayAs(t, format, twoVisits(line))
		require.NotEmpty(t, report.Runs, "%q: %s", line, failure)
		assert.Equal(t, []int64{4, 4000, 2}, []int64{report.Alone.Requests, report.Input.Bytes, report.Runs[0].Clicks}, line)
	}
}

func TestALogThatMayBeMisreadYieldsNoVerdict(t *testing.T) {
	for _, c := range []struct{ log, format, want string }{
		{twoVisits(`%[1]d.250 took=80 client=%[2]s method=GET url="%[3]s" code=200 result=TCP_MISS size=1000`), "", "--logformat"},
		{twoVisits("%[1]d.250 80 gateway" + nativeTail), "", "every line has the same client"},
		{twoVisits("%[1]d %[2]s %[3]s"), "%ts %{X-Station}>h %ru", "it has no client"},
		{twoVisits("%[1]d - %[3]s"), "%ts %{X-Forwarded-For}>h %ru", "no line has a client"},
		{twoVisits("%[1]d %[2]s CONNECT s.test:443"), "%ts %>a %rm %ru",
			"no sizes (%<st), so it cannot show what prefetching would cost. Of its 4 requests, 4 are CONNECT"},
		{nativeLine(0, "http://s.test/") + strings.Repeat("a line of another form\n", 30), "", "30 of the log's 31 lines cannot be read"},
	} {
		report, failure := replayAs(t, c.format, c.log)
		assert.Empty(t, report.Runs, c.log)
		assert.Contains(t, failure, c.want)
	}
}
