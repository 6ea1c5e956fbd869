package index

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/testenv"
)

func at(second int) time.Time { return time.Unix(int64(second), 0) }

func entry(size int64, expires int, flags httpcache.Flags) Entry {
	return Entry{Meta: httpcache.Meta{Expires: httpcache.At(at(expires)), Flags: flags}, Size: size}
}

func TestEvictsStaleThenUnusedThenUsed(t *testing.T) {
	var gone []string
	x := New(30, func(key string) { gone = append(gone, key) })
	x.Put("used", entry(10, 99, 0), at(0))
	x.Use("used", 0)
	x.Put("unused", entry(10, 99, 0), at(0))
	x.Put("stale", entry(10, 5, httpcache.Validator), at(0))
	x.Expire(at(6))
	assert.Empty(t, gone, "a stale object with a validator is kept while there is room")
	x.Put("large", entry(30, 99, 0), at(6))
	assert.Equal(t, []string{"stale", "unused", "used"}, gone)
}

func TestUsedObjectsLeaveRoomForNewOnes(t *testing.T) {
	x := New(100, func(int) {})
	for key := range 10 {
		x.Put(key, entry(10, 99, 0), at(0))
		x.Use(key, 0)
	}
	x.Put(10, entry(10, 99, 0), at(0))
	x.Put(11, entry(10, 99, 0), at(0))
	_, kept := x.Get(10)
	assert.True(t, kept)
}

func TestAUseIsOfOneVersion(t *testing.T) {
	x := New(100, func(int) {})
	x.Put(1, entry(1, 99, 0), at(0))
	_, ok := x.Use(1, 7)
	assert.False(t, ok, "another version")
	first, ok := x.Use(1, 0)
	assert.True(t, first && ok)
	first, ok = x.Use(1, 0)
	assert.True(t, !first && ok)
}

func TestSizeIsTrueAndWithinTheCap(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		sizes := map[int]int64{}
		x := New(50, func(key int) { delete(sizes, key) })
		for now := range 20 {
			key := rapid.IntRange(0, 9).Draw(t, "key")
			if size := rapid.Int64Range(-30, 60).Draw(t, "size"); size > 0 {
				sizes[key] = size
				x.Put(key, entry(size, now+key, rapid.SampledFrom([]httpcache.Flags{0, httpcache.Once, httpcache.Validator}).Draw(t, "flags")), at(now))
			} else {
				x.Use(key, 0)
			}
			var sum int64
			for _, size := range sizes {
				sum += size
			}
			require.Equal(t, sum, x.Size())
			require.LessOrEqual(t, sum, int64(50))
		}
		x.Expire(at(30).Add(keepStale))
		require.Zero(t, x.Len())
	})
}

func TestLoadEvictsTheOldestOfWhatNoLongerFits(t *testing.T) {
	var gone []int
	x := New(20, func(key int) { gone = append(gone, key) })
	x.Load(func(add func(int, Entry) bool) {
		for _, key := range []int{3, 1, 4, 2} {
			e := entry(10, 99, 0)
			e.Received = httpcache.At(at(key))
			add(key, e)
		}
	}, at(5))
	assert.Equal(t, []int{1, 2}, gone)
}

func TestTheHoardGoesLastButTakesAtMostHalf(t *testing.T) {
	var gone []string
	x := New(40, func(key string) { gone = append(gone, key) })
	x.Put("stale", entry(10, 1, httpcache.Hoarded), at(0))
	x.Put("marked", entry(10, 5, 0), at(0))
	require.True(t, x.Hoard("marked", true))
	for _, key := range []string{"a", "b", "c"} {
		x.Put(key, entry(10, 1e7, 0), at(200_000))
	}
	assert.Equal(t, []string{"a"}, gone)
	x.Hoard("b", true)
	x.Put("d", entry(10, 1e7, 0), at(200_000))
	assert.Equal(t, []string{"a", "stale"}, gone)
	x.Expire(at(6).Add(keepHoarded))
	assert.Equal(t, []string{"a", "stale", "marked"}, gone)
}

func TestEachEntryLeavesWhenItIsDue(t *testing.T) {
	random, due, now := rand.New(rand.NewPCG(1, 2)), map[int]int{}, 0
	x := New(1<<20, func(key int) {
		require.Equal(t, now, due[key])
		delete(due, key)
	})
	for ; now < 300; now++ {
		x.Expire(at(now))
		for range 20 {
			key := random.IntN(1000)
			due[key] = now + 1 + random.IntN(100)
			x.Put(key, entry(1, due[key], 0), at(now))
		}
		gone := random.IntN(1000)
		x.Remove(gone)
		delete(due, gone)
	}
	for ; now < 400; now++ {
		x.Expire(at(now))
	}
	assert.Empty(t, due)
}

func TestAnExpiredPageStaysForItsLinks(t *testing.T) {
	x := New(100, func(string) {})
	x.Put("page", entry(10, 5, httpcache.Page), at(0))
	x.Put("image", entry(10, 5, 0), at(0))
	x.Expire(at(6))
	assert.Equal(t, 1, x.Len())
	x.Expire(at(0).Add(httpcache.LinksLast))
	assert.Zero(t, x.Len())
}
