package gain

import (
	"encoding/json"
	"errors"
	"time"
)

const savedVersion = 1

// ErrNewer reports figures that a newer version of catalyst saved.
var ErrNewer = errors.New("the figures have a newer format than this catalyst reads")

// saved is the stored format, in JSON. It holds only sums, and names no URL, site or client.
type saved struct {
	Version  int       `json:"version"`
	DryRun   bool      `json:"dry_run"`
	Since    time.Time `json:"since"`
	Total    Counts    `json:"total"`
	Minutes  []period  `json:"minutes"`
	Days     []period  `json:"days"`
	Squid    retention `json:"squid"`
	CurveKey string    `json:"ranking"`
	Curve    curveSums `json:"curve"`
}

// Save returns what is to outlive a restart.
func (o *Option) Save() ([]byte, error) {
	return json.Marshal(saved{
		Version: savedVersion, DryRun: o.model.cfg.DryRun, Since: o.since, Total: o.total, Minutes: o.minutes.periods, Days: o.days.periods,
		Squid: o.model.squid.retention, CurveKey: o.model.cfg.CurveKey, Curve: o.curve.curveSums,
	})
}

// Load goes on from what Save returned, as far as that was made under the present settings. After an error nothing has changed.
func (o *Option) Load(data []byte) error {
	s := saved{Squid: o.model.squid.retention}
	err := json.Unmarshal(data, &s) // It reads the version even if another field has changed its type.
	switch {
	case s.Version > savedVersion:
		return ErrNewer
	case err != nil:
		return err
	case s.Version != savedVersion:
		return errors.New("it states no version")
	}
	o.minutes.periods, o.days.periods, o.model.squid.retention = s.Minutes, s.Days, s.Squid
	if s.DryRun == o.model.cfg.DryRun {
		o.since, o.total = s.Since, s.Total
	}
	if s.CurveKey == o.model.cfg.CurveKey {
		o.curve.curveSums = s.Curve
	}
	return nil
}
