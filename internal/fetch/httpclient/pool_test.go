package httpclient

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheOriginsUsedLongestAgoLoseTheirIdleConnections(t *testing.T) {
	var p pool
	use := func(origin int) *conn {
		c, done, err := p.take(strconv.Itoa(origin))
		require.NoError(t, err)
		done(true)
		return c
	}
	busy, idle := use(0), use(1)
	for origin := range 2 * maxIdle {
		use(2 + origin)
		require.Same(t, busy, use(0))
	}
	assert.EqualValues(t, maxIdle, p.open.Load())
	assert.NotSame(t, idle, use(1))

	_, done, _ := p.take("0")
	p.close()
	done(true)
	assert.Zero(t, p.open.Load())
}
