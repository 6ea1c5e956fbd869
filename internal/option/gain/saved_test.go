package gain

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// watched returns a meter that has seen a click on each of forty days.
func watched(cfg Config) *scene {
	const home, next weburl.URL = "https://a.test/", "https://a.test/next"
	s := newScene(cfg)
	s.now = s.now.UTC()
	for range 40 {
		s.now = s.now.Add(24 * time.Hour)
		s.see(home, "", "")
		s.rank(home, 0, next)
		s.see(next, home, "")
		s.sized("https://a.test/big", 3_000_000, "TCP_HIT")
	}
	return s
}

func TestTheFiguresOutliveARestart(t *testing.T) {
	cfg := Config{Links: 5, CurveKey: "learned", DryRun: true}
	old := watched(cfg)
	data, err := old.Save()
	require.NoError(t, err)
	assert.NotContains(t, string(data), "a.test")

	s := newScene(cfg)
	require.NoError(t, s.Load(data))
	assert.Equal(t, old.Total(), s.Total())
	assert.Equal(t, old.Since(), s.Since())
	assert.Equal(t, old.Curve(), s.Curve())
	assert.Equal(t, old.Month(old.now), s.Month(old.now))
	assert.Len(t, s.Month(old.now), 31)
	assert.Zero(t, s.SinceStart())
	assert.True(t, s.aloneKeeps("https://a.test/large", 2_000_000, 0))

	s = newScene(Config{Links: 5, CurveKey: "learned"})
	require.NoError(t, s.Load(data))
	assert.Zero(t, s.Total(), "the dry run has ended")
	assert.EqualValues(t, 40, s.Curve().Clicks)

	s = newScene(Config{Links: 5, CurveKey: "order", DryRun: true})
	require.NoError(t, s.Load(data))
	assert.Zero(t, s.Curve().Clicks)
}

func TestNewerOrDamagedFiguresAreRefused(t *testing.T) {
	s := watched(Config{})
	want := s.Total()
	require.ErrorIs(t, s.Load([]byte(`{"total": [], "version": 2}`)), ErrNewer)
	for _, damaged := range []string{"", "{}", `{"version": 1, "total": {"req`, `{"version": 1, "days": 3}`} {
		require.Error(t, s.Load([]byte(damaged)), damaged)
	}
	assert.Equal(t, want, s.Total())
}

func TestAWrongClockCostsNeitherTheMonthNorTheDaysAfter(t *testing.T) {
	s := watched(Config{})
	right := s.now
	s.now = right.AddDate(1, 0, 0)
	s.see("https://a.test/", "", "")
	s.now = right.Add(24 * time.Hour)
	s.see("https://a.test/", "", "")
	month := s.Month(s.now)
	assert.Len(t, month, 31)
	assert.EqualValues(t, 1, month[30].Requests)
}
