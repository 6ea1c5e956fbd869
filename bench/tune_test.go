package bench_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/bench"
)

func TestTheRunThatSavesMostWaitingWithinTheBudgetIsRecommended(t *testing.T) {
	report := bench.Report{Input: bench.Input{Bytes: 1, PagesKnown: 1}, Alone: bench.Run{HitRate: 0.3, TrafficRatio: 1}, Runs: []bench.Run{
		{Links: 3, Images: 10, HitRate: 0.7, SavedPerClick: 0.057, TrafficRatio: 1.6},
		{Links: 10, Images: 0, HitRate: 0.4, SavedPerClick: 0.071, TrafficRatio: 1.63},
		{Links: 10, Images: 1, HitRate: 0.5, SavedPerClick: 0.0712, TrafficRatio: 1.95},
		{Links: 10, Images: 10, HitRate: 0.8, SavedPerClick: 0.1, TrafficRatio: 3},
	}}
	assert.Contains(t, report.Advice(2), "links = 10\nmax-traffic = \"2x\"\nimages = 0\n")
	assert.Contains(t, report.Advice(2), "from 30.0% to 40.0%")
	assert.Equal(t, report.Runs[1], report.Highlighted())
	assert.Contains(t, report.Advice(3), "images = 10\n")
}
