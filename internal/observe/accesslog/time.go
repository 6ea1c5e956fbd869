package accesslog

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

// timeSetter returns the setter for a strftime format, and the number of spaces in such a time. A time without a zone
// is taken as UTC, and one without a year as in a leap year, since only intervals matter.
func timeSetter(strftime string) (set setter, spaces int, err error) {
	if strftime == "%s" {
		return setSeconds, 0, nil
	}
	layout := strings.NewReplacer(
		"%Y", "2006", "%y", "06", "%m", "01", "%b", "Jan", "%h", "Jan", "%B", "January", "%d", "02", "%e", "_2", "%a", "Mon", "%A", "Monday",
		"%H", "15", "%k", "15", "%I", "03", "%l", "3", "%p", "PM", "%M", "04", "%S", "05", "%z", "-0700", "%Z", "MST",
		"%F", "2006-01-02", "%D", "01/02/06", "%x", "01/02/06", "%T", "15:04:05", "%X", "15:04:05", "%R", "15:04", "%r", "03:04:05 PM", "%c",
		"Mon Jan _2 15:04:05 2006",
	).Replace(strftime)
	if strings.Contains(layout, "%") {
		return nil, 0, errors.New("time format " + strconv.Quote(strftime) + " is not supported")
	}
	hasClock, hasDay := strings.Contains(layout, "04"), strings.Contains(layout, "2")
	return func(r *Record, text string) error {
		t, err := time.ParseInLocation(layout, text, time.UTC)
		if t.Year() == 0 {
			t = t.AddDate(2024, 0, 0)
		}
		// The date and the time of day may be in two fields.
		switch {
		case r.Time.IsZero() || hasClock && hasDay:
			r.Time = t
		case hasClock:
			r.Time = combine(r.Time, t)
		case hasDay:
			r.Time = combine(t, r.Time)
		}
		return err
	}, strings.Count(layout, " "), nil
}

func combine(day, clock time.Time) time.Time {
	return time.Date(day.Year(), day.Month(), day.Day(), clock.Hour(), clock.Minute(), clock.Second(), clock.Nanosecond(), clock.Location())
}
