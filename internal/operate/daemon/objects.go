package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/option/media"
)

// eraseTimeout lets the answer reach a command before that gives up.
const eraseTimeout = 50 * time.Second

// Probe implements admin.Engine.
func (d *Daemon) Probe() (string, error) {
	path, now := "/"+rand.Text()+".txt", time.Now()
	for _, scheme := range []string{"http://", "https://"} {
		x := httpcache.Exchange{URL: weburl.URL(scheme + accesslog.ProbeHost + path), Sent: now, Received: now}
		x.Status, x.Body = http.StatusOK, []byte(path)
		x.Header = http.Header{"Content-Type": {"text/plain"}, "Cache-Control": {"max-age=60"}}
		o, _ := httpcache.Admit(x, httpcache.OnceOff)
		if err := d.store.Put(o, nil); err != nil {
			return "", err
		}
	}
	return path, nil
}

// Purge implements admin.Engine.
func (d *Daemon) Purge(ctx context.Context, target string) (admin.Purged, error) {
	what, err := admin.ParseTarget(target)
	if err != nil {
		return admin.Purged{}, admin.Refusal(err.Error())
	}
	var copies []weburl.URL
	d.world.inEngine(func() { copies = d.system.Purge(what.Covers) })
	done := admin.Purged{What: what.String()}
	if what.URL != "" {
		done.Objects, err = d.store.PurgeURLs(append(copies, what.URL, media.Key(what.URL))...)
		err = errors.Join(err, d.store.PurgeExpiredCopies(what.URL.Site(), time.Now()))
	} else {
		done.Objects, err = d.store.PurgeSite(what.Site)
	}
	d.cfg.Log.Info("purged", "objects", done.Objects)
	if err != nil {
		return done, err
	}
	ctx, cancel := context.WithTimeout(ctx, eraseTimeout)
	defer cancel()
	if err := d.store.Erase(ctx); err != nil {
		done.Unerased = err.Error()
	}
	return done, nil
}
