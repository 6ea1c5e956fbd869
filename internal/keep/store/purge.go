package store

import (
	"context"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// PurgeURLs removes objects so that no crash brings them back, and returns how many there were.
func (s *Store) PurgeURLs(urls ...weburl.URL) (n int, err error) {
	for _, u := range urls {
		n += s.remove(idOf([]byte(u)))
	}
	return n, s.save()
}

// PurgeSite is PurgeURLs for a registrable domain, or for everything if site is empty. An entry that
// was stored without its site is removed too, since it could be of any.
func (s *Store) PurgeSite(site string) (n int, err error) {
	return s.purge(site, func(httpcache.Meta) bool { return true })
}

// PurgeExpiredCopies removes a site's serve-once copies that are kept only for their links. Nothing remembers their URLs,
// so a purge of one URL has to take them all.
func (s *Store) PurgeExpiredCopies(site string, now time.Time) error {
	_, err := s.purge(site, func(m httpcache.Meta) bool { return m.Is(httpcache.Once) && !m.Fresh(now) })
	return err
}

func (s *Store) purge(site string, match func(httpcache.Meta) bool) (n int, err error) {
	hash := siteHash(site)
	s.eachPart(func(ids []id) {
		for _, i := range ids {
			if e, _ := s.entry(i); (site == "" || e.Site == 0 || e.Site == hash) && match(e.Meta) {
				n += s.remove(i)
			}
		}
	})
	return n, s.save()
}

// Erase rewrites the files that hold anything of what has been removed so far, and returns once the old ones are deleted.
func (s *Store) Erase(ctx context.Context) error {
	// Each compaction finds more garbage, so reclaim has to wait, or a busy store would never be done.
	if err := s.compacting.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.compacting.Release(1)
	s.erasing.Store(true)
	defer s.erasing.Store(false)
	if err := s.compact(ctx); err != nil {
		return err
	}
	return s.current().AwaitNoGarbage(ctx)
}

// eachPart visits the index a few hundred objects at a time, so that no reply waits for its lock.
func (s *Store) eachPart(visit func([]id)) {
	for part, more := 0, true; more; part++ {
		var ids []id
		s.mu.RLock()
		ids, more = s.index.Part(part)
		s.mu.RUnlock()
		visit(ids)
	}
}
