package diagnose

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/catalyst/catalyst/internal/operate/admin"

	"github.com/catalyst/catalyst/squidconf"
)

// Doctor is one run of the checks.
type Doctor struct {
	Conf    *squidconf.Config
	Options squidconf.Options // for when the engine cannot say what it has
	Engine  admin.Client
	Out     io.Writer

	faults int
}

// Run prints each finding with its cure, and returns the number of faults.
func (e *Doctor) Run(ctx context.Context) (faults int, err error) {
	report, down := e.Engine.Status(ctx)
	if down == nil {
		a := report.Addresses
		for _, other := range a.OtherSquids {
			if other.HTTP == e.Options.Squid { // the one that the admin asks about
				a.Squid, a.SquidICP = other.HTTP, other.ICP
			}
		}
		e.Options = squidconf.Options{
			HTTP: a.HTTP, ICP: a.ICP, Feed: a.Feed, ICAP: a.ICAP, Nodes: a.Nodes,
			Squid: a.Squid, SquidICP: a.SquidICP, Warm: report.Warm, Hints: report.SlowLinks.Hints != nil, Proxied: a.ParentProxy != "",
			HarmlessCookies: report.HarmlessCookies, NoBuiltInCookies: !report.BuiltInCookies,
		}
	}
	e.Options.SquidVersion = e.squidVersion(ctx)
	findings, err := squidconf.Check(e.Options, e.Conf)
	if err != nil {
		return 0, err
	}
	for _, f := range findings {
		e.say(f.Fault, f.Where+": "+f.Problem, f.Cure)
	}
	if e.faults == 0 {
		e.ok("the configuration has what catalyst needs")
	}
	if down != nil {
		e.say(true, "the running pair cannot be checked", down.Error())
		return e.faults, nil
	}
	if report.Store.Trouble != "" {
		e.say(true, "prefetching has stopped: "+report.Store.Trouble, "Free or repair the disk; catalyst resumes by itself")
	}
	e.readCache(ctx)
	if report, err = e.probe(ctx, report); err != nil {
		return e.faults, err
	}
	e.traffic(report.Traffic)
	return e.faults, nil
}

func (e *Doctor) traffic(t admin.Traffic) {
	if requests := t.Plain.Requests; requests >= 100 && t.ICPTimeouts*20 > requests {
		e.say(false, fmt.Sprintf("Squid gave up waiting for ICP in %d of %d requests", t.ICPTimeouts, requests), "Look for a dead peer, or a host short of CPU")
	}
	_, _ = fmt.Fprintln(e.Out, "\nTraffic since catalyst started,", cmp.Or(t.Reach(), "plain, bumped or tunnelled: none seen yet"))
}

func (e *Doctor) ok(text string) { _, _ = fmt.Fprintln(e.Out, "ok     ", text) }

func (e *Doctor) say(fault bool, problem, cure string) {
	const indent = "\n        "
	label := "warning"
	if fault {
		label = "FAULT  "
		e.faults++
	}
	_, _ = fmt.Fprintln(e.Out, label, problem+indent+"cure: "+strings.ReplaceAll(cure, "\n", indent+"  "))
}
