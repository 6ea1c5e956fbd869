package wiring_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// plugged returns the types of the options that are in any hook.
func plugged(hooks reflect.Value) (names []string) {
	for _, list := range hooks.Fields() {
		if list.Kind() == reflect.Struct {
			names = append(names, plugged(list)...)
			continue
		}
		for i := range list.Len() {
			names = append(names, strings.TrimPrefix(list.Index(i).Elem().Type().String(), "*"))
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestAnOptionThatIsOffIsAbsent(t *testing.T) {
	always := []string{"gain.Option", "offline.Hoard"}
	c := campus.New(campus.Settings(t), nil)
	for option, flag := range map[string][]string{
		"hints.Option": {"hints", "true"}, "media.Option": {"lead-share", "0.25"}, "refresh.Option": {"refresh-rate", "1kB"},
		"offline.Outage": {"offline", "true"}, "offline.Load": {"uplink-rate", "1MB"}, "images.Reducer": {"save-data", "true"},
	} {
		c.Configure(campus.Settings(t, flag...))
		assert.ElementsMatch(t, append(always, option), plugged(reflect.ValueOf(c.Engine.Config().Hooks)))
		c.Configure(campus.Settings(t))
		assert.Equal(t, always, plugged(reflect.ValueOf(c.Engine.Config().Hooks)))
	}
}
