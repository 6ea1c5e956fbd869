package httpclient

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// slowOrigin is a connection that calls meanwhile during each read, as if the origin took its time.
type slowOrigin struct {
	net.Conn
	meanwhile func()
}

func (o slowOrigin) Read(b []byte) (int, error) {
	o.meanwhile()
	return len(b), nil
}

func (slowOrigin) SetDeadline(time.Time) error { return nil }

func TestChangingTheCapDuringAReadDoesNotHoldTheFetchForGood(t *testing.T) {
	for name, rates := range map[string][]int{"lifted": {0}, "lowered": {1}, "raised": {1 << 20}, "lifted and set again": {0, 4000}} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			var throttle Throttle
			in := meteredReader{ctx: ctx, throttle: &throttle, conn: &conn{Conn: slowOrigin{meanwhile: func() {
				for _, rate := range rates {
					throttle.Set(rate)
				}
			}}}}
			for range 3 {
				throttle.Set(4000)
				n, err := in.Read(make([]byte, 5000))
				require.NoError(t, err)
				assert.Equal(t, 1000, n, "a read takes a quarter of a second's bytes")
				require.NoError(t, ctx.Err(), "the read waited until it was called off")
			}
		})
	}
}

func TestAWaitingFetchGoesOnOnceTheCapChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		throttle.Set(4)
		var done atomic.Int64
		for range 100 {
			go func() {
				in := meteredReader{ctx: t.Context(), throttle: &throttle, conn: &conn{Conn: slowOrigin{meanwhile: func() {}}}}
				_, _ = in.Read(make([]byte, 1))
				done.Add(1)
			}()
		}
		for _, step := range []struct{ rate, done int }{{4, 1}, {4000, 100}} {
			synctest.Wait()
			throttle.Set(step.rate) // A reload sets the same cap again, which must free nobody.
			synctest.Wait()
			assert.EqualValues(t, step.done, done.Load(), "at %d bytes a second", step.rate)
		}
	})
}
