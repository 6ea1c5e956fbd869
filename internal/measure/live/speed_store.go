package live

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

// smallObject is a size at which a million objects about fill the default store.
const smallObject = 2000

func (r *speedRun) store(ctx context.Context) error {
	for _, objects := range r.Objects {
		if err := r.storeOf(ctx, objects); err != nil {
			return err
		}
	}
	return nil
}

// storeOf starts catalyst on a full store, and has it fetch until all of that is replaced.
func (r *speedRun) storeOf(ctx context.Context, objects int) error {
	g, err := newRig()
	if err != nil {
		return err
	}
	defer g.close()
	dir := filepath.Join(g.engine.DataDir, "store")
	size, err := r.fill(ctx, dir, objects)
	if err != nil {
		return err
	}
	label := humanize.Comma(int64(objects)) + " objects: "

	start := time.Now()
	if err := g.launch(ctx, r.Program, "--store-size", strconv.FormatInt(size, 10)); err != nil {
		return err
	}
	if err := firstReply(ctx, g.options.ICP); err != nil {
		return err
	}
	r.add(label+"first ICP reply", "s", time.Since(start).Seconds())
	if _, err := g.status(ctx); err != nil {
		return err
	}
	r.add(label+"index loaded", "s", time.Since(start).Seconds())
	_, peak := g.usage()
	r.add(label+"most memory by then", "MB", float64(peak)/1e6)
	if err := g.join(ctx); err != nil {
		return err
	}

	churn := objects / 2 * 3 // A quarter of the new objects soon go stale.
	var disk, held int64
	var looked time.Time
	start = time.Now()
	err = r.browse(ctx, g, smallObject, 0, func(s *admin.Status) bool {
		if time.Since(looked) > 100*time.Millisecond {
			disk, looked = max(disk, diskUse(dir)), time.Now()
		}
		held = int64(s.Store.Objects)
		return s.Prefetch.Stored < uint64(churn)
	})
	_, peak = g.usage()
	r.add(label+"replaced at", "1/s", float64(churn)/time.Since(start).Seconds())
	r.add(label+"held after that", "objects", float64(held))
	r.add(label+"most memory", "MB", float64(peak)/1e6)
	r.add(label+"most disk", "x the cap", float64(disk)/float64(size))
	return err
}

// fill creates a store with the given number of objects, and returns their total size.
func (r *speedRun) fill(ctx context.Context, dir string, objects int) (int64, error) {
	s, err := store.Open(ctx, store.Config{Dir: dir, Size: int64(objects) * 2 * smallObject,
		Log: slog.New(slog.DiscardHandler), FS: vfs.Default})
	if err != nil {
		return 0, err
	}
	for n := 0; n < objects && ctx.Err() == nil; {
		now := time.Now()
		x := httpcache.Exchange{URL: weburl.URL(r.origin.address("image", smallObject, uint64(n))), Sent: now, Received: now}
		x.Response = httpcache.Response{Status: http.StatusOK,
			Header: http.Header{"Cache-Control": {"max-age=86400"}, "Content-Type": {"image/jpeg"}}, Body: r.origin.image(smallObject, uint64(n))}
		o, _ := httpcache.Admit(x, httpcache.OnceOff)
		if err := s.Put(o, nil); err == nil {
			n++
		} else if errors.Is(err, database.ErrStalled) {
			time.Sleep(10 * time.Millisecond)
		} else {
			return 0, errors.Join(err, s.Close())
		}
	}
	return s.Stats().Bytes, cmp.Or(s.Close(), ctx.Err())
}

func firstReply(ctx context.Context, address string) error {
	client, err := icp.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer client.Close()
	return until(ctx, "an ICP reply", func() bool {
		ctx, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
		defer cancel()
		_, err := client.Query(ctx, "http://absent.invalid/")
		return err == nil
	})
}

// diskUse counts blocks, so that preallocated space is included.
func diskUse(dir string) (bytes int64) {
	files, _ := os.ReadDir(dir)
	for _, file := range files {
		var stat syscall.Stat_t
		if syscall.Stat(filepath.Join(dir, file.Name()), &stat) == nil {
			bytes += stat.Blocks * 512
		}
	}
	return bytes
}
