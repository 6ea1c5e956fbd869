package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
)

// Fetched counts the pages that Fetch tried.
type Fetched struct {
	Kept, Failed int
	FirstFailure error
}

// Fetch adds to the mirror each opened page that it lacks and that the daemon
// would be willing to read.
func (r *Replay) Fetch(ctx context.Context) (count Fetched, err error) {
	v, err := diagnose.NewVisitor(ctx, r.cfg.Settings.Fetcher(), r.extractor.Rules)
	if err != nil {
		return count, err
	}
	defer v.Close()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	tried, tick := map[uint64]bool{}, r.ticker()
	err = r.logs.Each(ctx, func(line *accesslog.Record, f logfiles.Format) {
		tick()
		r.survey.complete(line, f)
		u := line.URL
		if !line.ShowsPage() || line.Status != http.StatusOK || line.Personal() ||
			tried[id(u)] || r.extractor.Rules.Page(u, u.Site()) != reason.None {
			return
		}
		tried[id(u)] = true
		if _, _, have := r.cfg.Site.Find(u); have {
			return
		}
		html, err := fetchPage(v, u)
		if err == nil {
			if err = r.cfg.Site.Keep(u, html); err != nil && !errors.Is(err, errNoFileName) {
				stop(err)
			}
		}
		if err == nil {
			count.Kept++
			r.survey.noteShrinking(line)
			r.survey.noteSample(u)
		} else {
			count.Failed++
			count.FirstFailure = cmp.Or(count.FirstFailure, err)
		}
	})
	return count, cmp.Or(context.Cause(ctx), err)
}

func fetchPage(v *diagnose.Visitor, u weburl.URL) ([]byte, error) {
	final, page, err := v.Page(u)
	if err != nil {
		return nil, err
	}
	if final != u {
		return nil, fmt.Errorf("%s now redirects", u)
	}
	return coding.Decode(page.Body, strings.Join(page.Header.Values("Content-Encoding"), ","), httpcache.MaxDecoded)
}
