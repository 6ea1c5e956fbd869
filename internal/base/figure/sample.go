package figure

import (
	"fmt"
	"math"
	"time"

	"github.com/dustin/go-humanize/english"
)

// A share of a thousand clicks is known to within about three points. Caches and the history need an hour to fill.
const (
	enoughClicks = 1000
	enoughTime   = time.Hour
)

// SmallSample says how much more must be seen before advice can be relied on, or returns "" if that is nothing.
func SmallSample(clicks int64, span time.Duration) string {
	if clicks >= enoughClicks && span >= enoughTime {
		return ""
	}
	more := enoughTime - span
	if clicks > 0 {
		more = max(more, time.Duration(float64(span)*float64(enoughClicks-clicks)/float64(clicks)))
	}
	text := fmt.Sprintf("The sample is too small to advise on: %s in %s. That takes %d clicks and an hour",
		english.Plural(int(clicks), "click", ""), roughly(span), enoughClicks)
	if clicks > 0 {
		text += ", so at this rate about " + roughly(more) + " more"
	}
	return text + ". What follows is only a first guess."
}

func roughly(d time.Duration) string {
	unit, name := time.Second, "second"
	switch {
	case d >= 48*time.Hour:
		unit, name = 24*time.Hour, "day"
	case d >= 2*time.Hour:
		unit, name = time.Hour, "hour"
	case d >= 2*time.Minute:
		unit, name = time.Minute, "minute"
	}
	return english.Plural(int(math.Round(float64(d)/float64(unit))), name, "")
}
