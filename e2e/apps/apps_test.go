package apps

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

const (
	originDelay = 150 * time.Millisecond
	alone       = "squid"
	byDefault   = "default"
	speculating = "speculate"
	pointerOnly = "pointer-only"      // This is --speculate with --speculate-at-once 0.
	wholeHost   = "pointer-only-host" // This is the same, with a rule that names no path.
	// These two have logins, squidGuard and ClamAV.
	schoolAlone = "school-squid"
	atSchool    = "school"
)

// cell is one row of the results.
type cell struct {
	app    app
	scheme string
	reader readerKind
	setup  string // setup is one of the constants above, or a level of --serve-once.
	budget string // This is the value of --max-traffic, if any.
	dryRun bool
	hovers bool // The pointer rests on each link before the click, and there are three visits in place of two.
}

func (c cell) name() string {
	return fmt.Sprint(c.app.name, "/", c.scheme, "/", c.reader, "/", c.setup, map[bool]string{true: "-hover"}[c.hovers],
		map[bool]string{true: "-" + c.budget}[c.budget != ""])
}

func (c cell) filtered() bool { return c.setup == schoolAlone || c.setup == atSchool }

type result struct {
	clicks, served, squidHits, wrong int
	wait, load                       float64 // These are medians, in milliseconds.
	bytes                            int64   // This counts the bytes of the bodies that the origin sent.
	early                            []int   // early counts, for each visit, the clicks whose page the browser had asked for beforehand.
	joins                            uint64
	meanLoad                         float64
	hitRate                          float64       // This is the share of the browsers' requests that the origin did not see.
	status                           *admin.Status // This is nil for Squid alone.
	squid                            *sandbox.Squid
}

// BenchmarkApps has a part for each APPLICATION/SCHEME/READER/SETUP, and ends with a table of those that ran.
func BenchmarkApps(b *testing.B) {
	if os.Getenv("BENCH_APPS") == "" {
		b.Skip("this changes the machine, so only `make bench-apps` runs it")
	}
	reading, err := time.ParseDuration(cmp.Or(os.Getenv("READING"), "1.5s"))
	require.NoError(b, err, "READING")
	s := startServers(b)
	s.settle()

	table, results := "| Application | Scheme | Cookies | Set-up | Clicks served | Requests that joined a prefetch | Squid's hits | Median "+
		"first byte | Median load | Origin bytes | Wrong pages |\n"+strings.Repeat("|---", 11)+"|\n", map[string]result{}
	for _, c := range cells() {
		b.Run(c.name(), func(b *testing.B) {
			r := c.measure(b, s, reading)
			results[c.name()] = r
			base, traffic := c, ""
			base.setup, base.budget = alone, ""
			if c.filtered() {
				base.setup = schoolAlone
			}
			if bytes := results[base.name()].bytes; bytes > 0 && c.setup != base.setup {
				traffic = fmt.Sprintf(", %.1fx", float64(r.bytes)/float64(bytes))
			}
			served := fmt.Sprint(r.served, " of ", r.clicks)
			if c.hovers {
				served += fmt.Sprint(", by visit ", r.early)
			}
			table += fmt.Sprintf("| %s | %s | %d | %d | %.0f ms | %.0f ms | %.1f MB%s | %d |\n",
				strings.ReplaceAll(c.name(), "/", " | "), served, r.joins, r.squidHits, r.wait, r.load,
				float64(r.bytes)/1e6, traffic, r.wrong)
			for unit, value := range map[string]float64{"ns/op": 0, "served": float64(r.served), "load-ms": r.load,
				"origin-kB": float64(r.bytes) / 1e3} {
				b.ReportMetric(value, unit)
			}
			assert.Zero(b, r.wrong, "pages made for another kind of reader")
		})
	}
	for _, a := range applications()[1:] {
		b.Run(a.name+"/https/administrator/"+speculating, func(b *testing.B) { s.administer(b, a) })
	}
	fmt.Print("\n", table, "\n", s.compareFigures(b, reading), "\n")
}

func cells() (all []cell) {
	for _, a := range applications()[1:] {
		for _, setup := range []string{alone, speculating, pointerOnly} {
			all = append(all, cell{app: a, scheme: "https", reader: signedIn, setup: setup, hovers: true})
		}
		if a.name == "wordpress" { // Many blogs have no path that only their posts share.
			all = append(all, cell{app: a, scheme: "https", reader: signedIn, setup: wholeHost, hovers: true})
		}
	}
	for _, a := range applications() {
		if a.sessions {
			all = append(all, cell{app: a, scheme: "https", reader: analytics, setup: alone},
				cell{app: a, scheme: "https", reader: analytics, setup: byDefault})
			continue
		}
		setups := []string{alone, byDefault}
		if a.name == "mediawiki" { // Only MediaWiki marks its pages private.
			setups = append(setups, "private")
		}
		for _, scheme := range []string{"http", "https"} {
			for _, reader := range []readerKind{noCookies, analytics, signedIn} {
				for _, setup := range setups {
					if reader != signedIn || a.login.path != "" {
						all = append(all, cell{app: a, scheme: scheme, reader: reader, setup: setup})
					}
				}
			}
		}
		if a.name == "wordpress" {
			for _, setup := range []string{schoolAlone, atSchool} {
				all = append(all, cell{app: a, scheme: "https", reader: analytics, setup: setup})
			}
		}
		for _, reader := range []readerKind{analytics, signedIn} {
			if reader != signedIn || a.login.path != "" {
				all = append(all, cell{app: a, scheme: "https", reader: reader, setup: setups[len(setups)-1], budget: "2x"})
			}
		}
	}
	return all
}

// measure has readers visit in turn, through a new Squid and catalyst.
func (c cell) measure(b *testing.B, s servers, reading time.Duration) (r result) {
	ca, err := sandbox.NewCA()
	require.NoError(b, err)
	o := c.startOrigin(b, s, ca)
	squid, d := c.startSquid(b, ca)
	r.squid = squid

	var waits, loads []float64
	for n, start := range c.app.starts[:map[bool]int{false: 2, true: 3}[c.hovers]] {
		tab := testenv.Chromium(b, squid.HTTP, ca.Pin(), false, chromedp.UserAgent(userAgent))
		if c.filtered() {
			testenv.SignInToProxy(tab, b, "ann", "secret")
		}
		person := &reader{b: b, tab: tab, app: c.app, kind: c.reader, site: o.url, reading: reading, hovers: c.hovers,
			random: rand.New(rand.NewPCG(1, uint64(n))), opened: map[string]bool{}}
		person.visit(start)
		waits, loads, r.wrong = append(waits, person.waits...), append(loads, person.loads...), r.wrong+person.wrong
		r.served, r.early = r.served+person.prefetched, append(r.early, person.prefetched)
		require.NoError(b, chromedp.Cancel(tab))
	}
	r.clicks, r.wait, r.load, r.bytes = len(loads), median(waits), median(loads), o.bytes.Load()
	for _, load := range loads {
		r.meanLoad += load / float64(len(loads))
	}
	if d != nil {
		r.status = d.Status()
		r.joins = r.status.Answers.Joins
	}
	var requests int64
	for _, line := range squid.Log() {
		if line.URL != "" && !line.Own() && !line.Denied() {
			requests++
		}
		switch {
		case !line.ShowsPage() || line.Referer == "":
		case line.CatalystHit():
			r.served++
		case line.SquidHit():
			r.squidHits++
		}
	}
	r.hitRate = 1 - figure.Ratio(o.userRequests.Load(), requests)
	return r
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// startSquid runs a Squid with the stock refresh rules that can reach nothing but the application.
func (c cell) startSquid(b *testing.B, ca *sandbox.CA) (*sandbox.Squid, *daemon.Daemon) {
	squid, err := sandbox.NewSquid()
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, squid.Close()) })
	conf, caFile, err := squid.ForHosts(ca.PEM, c.scheme == "https", c.app.host())
	require.NoError(b, err)
	if c.filtered() {
		conf = school.Logins + school.Guard(b, squid, "") + school.StartScanner(b, squid).Lines + "adaptation_access av allow all\n" +
			strings.Replace(conf, "http_access allow all", "http_access allow signed_in\nhttp_access deny all", 1)
	}
	if c.setup == alone || c.setup == schoolAlone {
		require.NoError(b, squid.Start(b.Context(), conf))
		return squid, nil
	}
	j := live.Joining{HTTPS: c.scheme == "https", Resolver: testenv.Resolver([4]byte{127, 0, 0, 1}),
		Flags: map[string][]string{"ca-file": {caFile}, "dry-run": {strconv.FormatBool(c.dryRun)}}}
	if c.budget != "" {
		j.Flags["max-traffic"] = []string{c.budget}
	}
	switch c.setup {
	case byDefault:
	case speculating:
		j.Flags["speculate"] = c.app.rules()
	case pointerOnly:
		j.Flags["speculate"], j.Flags["speculate-at-once"] = c.app.rules(), []string{"0"}
	case wholeHost:
		j.Flags["speculate"], j.Flags["speculate-at-once"] = []string{c.app.host()}, []string{"0"}
	case atSchool:
		j.Program = filepath.Join(b.TempDir(), "catalyst")
		require.NoError(b, exec.CommandContext(b.Context(), "go", "build", "-o", j.Program, "../../catalyst").Run())
	default:
		j.Flags["serve-once"] = []string{c.setup}
	}
	d, err := j.Start(b.Context(), squid, conf)
	require.NoError(b, err)
	b.Cleanup(func() {
		if testing.Verbose() {
			fmt.Print(d.Status().Text())
		}
		require.NoError(b, d.Close())
	})
	return squid, d
}
