package container

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLeastRecentlyUsedGoesWhenOverBudget(t *testing.T) {
	table := NewLRU[string, int](10)
	table.PutCost("a", 1, 9)
	table.PutCost("a", 1, 4)
	table.PutCost("b", 2, 4)
	table.Get("a")
	table.PutCost("c", 3, 4)
	assert.Equal(t, []string{"a", "c"}, table.table.Keys(0))
	table.Remove("a")
	assert.Equal(t, 4, table.cost)
}
