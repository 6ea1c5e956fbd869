package engine

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSitesAreSharedEvenlyAndMoveOnlyWithTheirNode(t *testing.T) {
	three, two := Mesh{Names: []string{"a", "b", "c"}}, Mesh{Names: []string{"c", "a"}}
	shares := map[string]int{}
	for n := range 9000 {
		site := fmt.Sprintf("site%d.example", n)
		owner := three.owner(site)
		shares[owner]++
		if owner != "b" {
			assert.Equal(t, owner, two.owner(site))
		}
	}
	assert.Equal(t, map[string]int{"a": 2997, "b": 3109, "c": 2894}, shares, "nodes of different releases must agree")
	assert.True(t, Mesh{}.Owns("example.org"))
}
