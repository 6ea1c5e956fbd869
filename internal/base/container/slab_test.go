package container

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestActsLikeAMapAndTwoLists(t *testing.T) {
	random, table := rand.New(rand.NewPCG(1, 2)), NewSlab[int, int](2)
	values, rings := map[int]int{}, [2][]int{}
	for step := range 20_000 {
		key, ring := random.IntN(5*chunk), random.IntN(2)
		s := table.Find(key)
		want, held := values[key]
		require.Equal(t, held, s != nil)
		for i := range rings {
			rings[i] = slices.DeleteFunc(rings[i], func(k int) bool { return k == key })
		}
		switch {
		case !held:
			s = table.Add(key, ring)
		case step%3 > 0:
			table.Move(s, ring)
		default:
			table.Remove(s)
			delete(values, key)
			continue
		}
		require.Equal(t, want, s.Value)
		s.Value, values[key], rings[ring] = step, step, append(rings[ring], key)
	}
	require.Len(t, values, table.Len())
	require.LessOrEqual(t, int(table.made), 5*chunk+2, "freed slots are used again")
	for ring, keys := range rings {
		for _, key := range keys {
			require.Equal(t, key, table.Oldest(ring).Key)
			table.Remove(table.Oldest(ring))
		}
		require.Nil(t, table.Oldest(ring))
	}
}
