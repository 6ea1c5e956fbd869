package diagnose

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/squidconf"
)

// Doctor is one run of the checks.
type Doctor struct {
	Conf    *squidconf.Config
	Options squidconf.Options // Options is used when the daemon cannot report its own.
	Engine  admin.Client
	Out     io.Writer

	faults int
}

// Run prints each finding with its cure, and returns the number of faults.
func (d *Doctor) Run(ctx context.Context) (faults int, err error) {
	report, down := d.Engine.Status(ctx)
	if down == nil {
		a := report.Addresses
		for _, other := range a.OtherSquids {
			if other.HTTP == d.Options.Squid { // The admin is asking about this Squid.
				a.Squid, a.SquidICP = other.HTTP, other.ICP
			}
		}
		d.Options = squidconf.Options{
			HTTP: a.HTTP, ICP: a.ICP, Feed: a.Feed, ICAP: a.ICAP, Nodes: a.Nodes,
			Squid: a.Squid, SquidICP: a.SquidICP, Warm: report.Warm, Hints: report.SlowLinks.Hints != nil, Proxied: a.ParentProxy != "",
			HarmlessCookies: report.HarmlessCookies, NoBuiltInCookies: !report.BuiltInCookies,
			ThroughSquid: report.ThroughSquid, AllowNet: report.AllowNet, DenyNet: report.DenyNet,
			Despite: slices.Concat(report.Despite, d.Options.Despite),
		}
		if report.Speculation != nil {
			d.Options.Speculate = report.Speculation.Rules
		}
	}
	if !d.Conf.Joined(d.Options) {
		d.say(true, "Squid is not joined yet: its configuration has no line for catalyst",
			"Add the output of `catalyst squidconf --squid-conf FILE`, run `squid -k reconfigure`, and run doctor again")
		return d.faults, nil
	}
	d.Options.SquidVersion = d.readVersionAndClock(ctx)
	findings, err := squidconf.Check(d.Options, d.Conf)
	if err != nil {
		return 0, err
	}
	for _, f := range findings {
		d.say(f.Fault, f.Where+": "+f.Problem, f.Cure)
	}
	if d.faults == 0 {
		d.ok("the configuration has what catalyst needs")
	}
	if down != nil {
		d.say(true, "the running pair cannot be checked", down.Error())
		return d.faults, nil
	}
	if !report.ReloadFailed.IsZero() {
		d.say(true, report.Reload, "Mend that, and reload again. The service's own user must be able to read each file")
	}
	if report.Store.Trouble != "" {
		d.say(true, "prefetching has stopped: "+report.Store.Trouble, "Free or repair the disk; catalyst resumes by itself")
	}
	if d.Options.ThroughSquid {
		d.confirmFetches(ctx)
	}
	if d.probeAllowed(ctx) {
		d.readCache(ctx)
		if report, err = d.probe(ctx, report); err != nil {
			return d.faults, err
		}
	}
	d.traffic(report.Traffic)
	return d.faults, nil
}

func (d *Doctor) traffic(t admin.Traffic) {
	if requests := t.Plain.Requests; requests >= 100 && t.ICPTimeouts*20 > requests {
		d.say(false, fmt.Sprintf("Squid gave up waiting for ICP in %d of %d requests", t.ICPTimeouts, requests),
			"Look for a dead peer, or a host short of CPU")
	}
	_, _ = fmt.Fprintln(d.Out, "\nTraffic since catalyst started,", cmp.Or(t.Reach(), "plain, bumped or tunnelled: none seen yet"))
}

func (d *Doctor) ok(text string) { _, _ = fmt.Fprintln(d.Out, "ok     ", text) }

func (d *Doctor) say(fault bool, problem, cure string) {
	const indent = "\n        "
	label := "warning"
	if fault {
		label = "FAULT  "
		d.faults++
	}
	_, _ = fmt.Fprintln(d.Out, label, problem+indent+"cure: "+strings.ReplaceAll(cure, "\n", indent+"  "))
}
