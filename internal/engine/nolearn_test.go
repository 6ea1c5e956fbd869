package engine_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/testenv/campus"
)

func TestClientsLeftOutOfLearningAreServedAndTeachNothing(t *testing.T) {
	site := campus.Site(map[string]campus.Page{"/": {Fields: campus.Fresh, Body: campus.Links("/a", "/b")}})
	for except, learns := range map[string]bool{"10.0.0.0/24": false, "10.0.1.0/24": true} {
		m := campus.New(campus.Settings(t, "policy", "learned", "no-learn", except, "refresh-rate", "1MB"), site)
		for client := range 4 {
			m.Open(client, "https://a.test/", "")
			m.Wait(5 * time.Second)
			assert.True(t, m.Open(client, "https://a.test/b", "").Hit)
			m.Wait(time.Minute)
		}
		assert.Equal(t, learns, len(m.Engine.Config().History.MostVisited(1)) > 0, except)
		assert.Equal(t, learns, m.Refresh.Counts().KeptFresh > 0, except)
	}
}
