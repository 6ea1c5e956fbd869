package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/images"
)

const linesPerStep = 1000

// Model is what a replay assumes.
type Model struct {
	// These lifetimes apply if the log has no headers.
	PageLifetime, ResourceLifetime time.Duration

	Delay     time.Duration // Delay is the time to an origin's first byte.
	Bandwidth int64         // Bandwidth is the speed of one transfer, in bytes a second.
	SquidSize int64
	LastMile  LastMile // The last mile is not modelled if its Rate is zero.
}

// Config is the input of a replay.
type Config struct {
	Logs     logfiles.Source // Open sets Logs.Keep itself.
	Site     Mirror
	Scratch  bool             // Scratch makes Site a temporary folder, which Close removes.
	Settings *config.Settings // Each Setting overrides the links, the images, the policy and the budget.
	Model    Model
	// Progress, if set, is called for each thousand lines that are read or played.
	Progress func()
}

// Setting is one point of a sweep.
type Setting struct {
	Policy        string
	Links, Images int
	MaxTraffic    float64 // Zero means no budget.
	hints         bool
}

func (s Setting) hinted() Setting {
	s.hints = true
	return s
}

// Replay holds logs that have been read, and the runs made on them so far.
type Replay struct {
	cfg       Config
	extractor pagelinks.Extractor
	logs      logfiles.Set
	survey    *survey
	objects   sharedObjects

	settings []Setting
	tallies  map[Setting]tally
	visits   visitCounts
}

// OnlyTunnelsError reports a log with tunnels and nothing else to replay.
type OnlyTunnelsError struct {
	Input bench.Input
	error
}

// Open reads the logs.
func Open(ctx context.Context, cfg Config) (*Replay, error) {
	if cfg.Scratch {
		dir, err := os.MkdirTemp("", "catalyst-pages-")
		if err != nil {
			return nil, err
		}
		cfg.Site = Mirror(dir)
	}
	r := &Replay{cfg: cfg, extractor: cfg.Settings.Extractor, tallies: map[Setting]tally{}, survey: newSurvey(cfg.Site)}
	var err error
	tick := r.ticker()
	cfg.Logs.Keep = func(record *accesslog.Record, f logfiles.Format) bool {
		tick()
		return r.survey.keep(record, f)
	}
	err = r.logs.Read(ctx, cfg.Logs)
	if in := r.survey.input; err == nil && in.Bytes+in.TunnelBytes == 0 && in.Tunnels > 0 {
		err = fmt.Errorf("the log has no sizes (%%<st), so it cannot show what prefetching would cost. Of its %d requests, "+
			"%d are CONNECT tunnels, "+
			"for which nothing can be prefetched", r.logs.Kept+in.Tunnels, in.Tunnels)
	} else if err == nil && r.logs.Kept == 0 {
		err = fmt.Errorf("the log has no usable line: %d are CONNECT tunnels, which hide their URLs, %d are denied or not for HTTP, "+
			"and %d are bad", in.Tunnels, in.Ignored, r.logs.Bad)
		if in.Tunnels > 0 {
			in.TunnelledSites = r.survey.mostTunnelled()
			err = OnlyTunnelsError{in, err}
		}
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	r.survey.finish()
	return r, nil
}

func (r *Replay) ticker() func() {
	lines := 0
	return func() {
		lines++
		if lines%linesPerStep == 0 && r.cfg.Progress != nil {
			r.cfg.Progress()
		}
	}
}

// Close frees the copy of the logs, and any temporary pages.
func (r *Replay) Close() error {
	if r.cfg.Scratch {
		return errors.Join(r.logs.Close(), os.RemoveAll(string(r.cfg.Site)))
	}
	return r.logs.Close()
}

// Requests returns the number of lines that each run plays.
func (r *Replay) Requests() int64 { return r.logs.Kept }

// settingsAt returns the admin's settings for one point of a sweep.
func (r *Replay) settingsAt(point Setting) *config.Settings {
	s := *r.cfg.Settings
	s.Policy, s.Links, s.Images, s.Hints = cmp.Or(point.Policy, "order"), point.Links, point.Images, point.hints
	s.MaxTraffic = point.MaxTraffic
	// A replay shows what real fetching would gain for all nodes together. It has no bodies to cut into media
	// prefixes or to reduce.
	s.DryRun, s.Nodes, s.LeadShare, s.Shrink = false, nil, 0, images.Config{}
	return &s
}

// key returns the same value for settings that must give the same result. The zero value is Squid alone.
func (r *Replay) key(s Setting) Setting {
	if s.Links == 0 && r.cfg.Settings.RefreshRate == 0 {
		return Setting{}
	}
	return s
}
