package apps

import (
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
	p, s := newPace(b), startServers(b)
	s.settle()

	all := slices.DeleteFunc(cells(), func(c cell) bool { return !chosen(b, c.name()) })
	results, steps := make([]result, len(all)), make([]func(), 0, len(all))
	for i, c := range all {
		steps = append(steps, asPart(b, func(b testing.TB) {
			results[i] = c.measure(b, s, p)
			assert.Zero(b, results[i].wrong, "%s: pages made for another kind of reader", c.name())
		}))
	}
	p.each(steps...)
	for _, a := range applications()[1:] {
		b.Run(a.name+"/https/administrator/"+speculating, func(b *testing.B) { s.administer(b, a) })
	}
	fmt.Print("\n", table(all, results), "\n", s.compareFigures(b, p), "\n")
}

func table(all []cell, results []result) string {
	text := "| Application | Scheme | Cookies | Set-up | Clicks served | Requests that joined a prefetch | Squid's hits | Median " +
		"first byte | Median load | Origin bytes | Wrong pages |\n" + strings.Repeat("|---", 11) + "|\n"
	for i, c := range all {
		r, base, traffic := results[i], c, ""
		base.setup, base.budget = alone, ""
		if c.filtered() {
			base.setup = schoolAlone
		}
		if at := slices.IndexFunc(all, func(c cell) bool { return c.name() == base.name() }); at >= 0 && at != i {
			traffic = ", " + figure.Times(figure.Ratio(r.bytes, results[at].bytes))
		}
		served := fmt.Sprint(r.served, " of ", r.clicks)
		if c.hovers {
			served += fmt.Sprint(", by visit ", r.early)
		}
		text += fmt.Sprintf("| %s | %s | %d | %d | %.0f ms | %.0f ms | %.1f MB%s | %d |\n", strings.ReplaceAll(c.name(), "/", " | "), served,
			r.joins, r.squidHits, r.wait, r.load, float64(r.bytes)/1e6, traffic, r.wrong)
	}
	return text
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

// measure has readers visit through a new Squid and catalyst.
func (c cell) measure(b testing.TB, s servers, p *pace) (r result) {
	p.slots <- struct{}{}
	defer func() { <-p.slots }()
	ca, err := sandbox.NewCA()
	require.NoError(b, err)
	o := c.startOrigin(b, s, ca)
	var d *daemon.Daemon
	p.turn(func() { r.squid, d = c.startSquid(b, ca) })
	squid := r.squid

	var people []*reader
	var visits []func()
	for n, start := range c.app.starts[:map[bool]int{false: 2, true: 3}[c.hovers]] {
		person := &reader{b: b, app: c.app, kind: c.reader, site: o.url, pace: p, pauses: p.pauses(n), hovers: c.hovers,
			random: rand.New(rand.NewPCG(1, uint64(n))), opened: map[string]bool{}}
		people, visits = append(people, person), append(visits, func() {
			p.turn(func() {
				// The readers share an address, so only the version tells their browsers apart.
				person.tab = testenv.Chromium(b, squid.HTTP, ca.Pin(), false, chromedp.UserAgent(userAgent+strconv.Itoa(n)))
				if c.filtered() {
					testenv.SignInToProxy(person.tab, b, "ann", "secret")
				}
			})
			person.visit(start)
			require.NoError(b, chromedp.Cancel(person.tab))
		})
	}
	p.each(visits...)
	var waits, loads []float64
	for _, person := range people {
		waits, loads, r.wrong = append(waits, person.waits...), append(loads, person.loads...), r.wrong+person.wrong
		r.served, r.early = r.served+person.prefetched, append(r.early, person.prefetched)
	}
	require.NotEmpty(b, loads)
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
func (c cell) startSquid(b testing.TB, ca *sandbox.CA) (*sandbox.Squid, *daemon.Daemon) {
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
			fmt.Print(c.name(), "\n", d.Status().Text())
		}
		require.NoError(b, d.Close())
	})
	return squid, d
}
