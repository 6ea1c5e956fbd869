package engine_test

import (
	"io"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/testenv/campus"
)

func TestAPageThatSquidDoesNotKeepIsNotReadAtEveryView(t *testing.T) {
	for name, c := range map[string]struct {
		tag   func(now time.Time) string
		reads int
	}{
		"with no validator": {func(time.Time) string { return "" }, 6},
		"unchanged":         {func(time.Time) string { return `"1"` }, 1},
		"ever changing":     {func(now time.Time) string { return strconv.Quote(now.String()) }, 6},
	} {
		var m *campus.Campus
		m = campus.New(campus.Settings(t, "dry-run", "true"), func(w http.ResponseWriter, _ *http.Request) {
			campus.SetFields(w, "Cache-Control: no-cache|ETag: "+c.tag(m.Now()))
			_, _ = io.WriteString(w, campus.Links("/a"))
		})
		for client := range 30 {
			m.Open(client, "https://a.test/", "")
			m.Wait(2*time.Minute + time.Second)
		}
		assert.Len(t, m.Prefetches, c.reads, name)
		assert.EqualValues(t, 30, m.Engine.Stats().Batches, "each view is ranked")
	}
}
