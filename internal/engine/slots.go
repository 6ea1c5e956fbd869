package engine

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/parser"
)

// slots limits how many links of an opened page, or resources of a linked page, are fetched.
type slots struct {
	batch   *Batch
	picker  pagelinks.Picker
	purpose Purpose
	spec    request.Spec // All of the jobs start from this.
	marks   parser.Mark  // The page gives these to all that it names.
	position
	chances []float32 // chances holds the probabilities of the first links, in the picker's order.
	taken   int
	filling bool
}

// holdLinks reports whether the slots are for links, and not for resources.
func (s *slots) holdLinks() bool { return s.chances != nil }

// fill starts a job for each free slot.
func (s *slots) fill() {
	if s.filling { // A job that was skipped at once has freed its slot, which the loop below will see.
		return
	}
	s.filling = true
	e := s.batch.e
	now, unsure := e.Now(), make([]CheckedResource, 0, 16)
	for target, ok := s.picker.Next(); ok; target, ok = s.picker.Next() {
		s.taken++
		isNew := s.batch.seen.add(target.URL)
		if !isNew {
			continue
		}
		switch source, sure := s.cached(target, now); {
		case source == NoSource:
			s.newJob(target, s.taken).advance()
		case sure:
			e.stats.countUnfetched(foundIn(source, nil))
		default:
			unsure = append(unsure, CheckedResource{Target: target, place: int32(s.taken)})
		}
	}
	s.filling = false
	s.check(unsure)
}

// lacking counts the resources that the slots will take, and that may have to come from their origins.
func (s *slots) lacking() (count int) {
	picker, now := s.picker, s.batch.e.Now()
	for target, ok := picker.Next(); ok; target, ok = picker.Next() {
		if source, _ := s.cached(target, now); source == NoSource && !s.batch.seen.has(target.URL) {
			count++
		}
	}
	return count
}

// cached returns the cache that should have a resource that leads to nothing further. Most are like that, and need no job.
func (s *slots) cached(t pagelinks.Target, now time.Time) (source Source, sure bool) {
	if !s.purpose.Traits().Prefetch || t.Kind == pagelinks.Page || t.Kind == parser.Style {
		return NoSource, false
	}
	e := s.batch.e
	meta, held := e.cache.Held(t.URL)
	if held && meta.Fresh(now) {
		if meta.Varies() || meta.Is(httpcache.Redirect) {
			return NoSource, false
		}
		return Store, true
	}
	if likely, sure := e.squid(s.batch.client.Squid).expects(t.URL, now); likely && !e.cfg.DryRun {
		return Squid, sure
	}
	return NoSource, false
}

// newJob is given the place of the target among those taken, from 1.
func (s *slots) newJob(target pagelinks.Target, place int) *Job {
	spec, at := s.spec, s.position
	spec.Target = target
	spec.Marks |= s.marks
	if s.holdLinks() {
		// A link is worth no less than any behind it, so the queue keeps the order of the ranking.
		rest := s.chances[min(place, len(s.chances))-1:]
		at.rank, at.chance, at.worth = place, rest[0], slices.Max(rest)
		s.batch.e.stats.LinksChosen++
	} else {
		at.index = place
	}
	j := s.batch.newJob(spec, s.purpose, at)
	j.slots = s
	return j
}

func (s *slots) giveBack(kind parser.Kind) {
	if s.holdLinks() {
		s.batch.e.stats.LinksChosen--
	}
	s.picker.GiveBack(kind)
	s.fill()
}
