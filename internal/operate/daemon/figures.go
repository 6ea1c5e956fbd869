package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/gain"
)

// saveFiguresEvery bounds what a crash loses of the figures.
const saveFiguresEvery = time.Minute

func figuresFile(s *config.Settings) string { return filepath.Join(s.DataDir, "figures") }

// loadFigures lets the meter go on from the last run. Damaged figures are no reason not to serve.
func (d *Daemon) loadFigures(s *config.Settings) error {
	path := figuresFile(s)
	data, err := os.ReadFile(path)
	if err == nil {
		d.world.inEngine(func() { err = d.system.Gain.Load(data) })
	}
	switch {
	case errors.Is(err, gain.ErrNewer):
		return fmt.Errorf("%s: %w: upgrade catalyst, or remove that file", path, err)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		d.cfg.Log.Warn("the saved figures cannot be read, so they start again", "cause", err, "file", path)
		_ = os.Rename(path, path+".damaged")
	}
	return nil
}

// keepFigures saves the figures regularly, and once more at the end.
func (d *Daemon) keepFigures(path string) {
	failing := false
	for ticks, stopping := time.Tick(saveFiguresEvery), false; !stopping; {
		select {
		case <-d.events.stop:
			stopping = true
		case <-ticks:
		}
		err := d.saveFigures(path)
		if err != nil && !failing {
			d.cfg.Log.Warn("the figures cannot be saved", "cause", err)
		}
		failing = err != nil
	}
}

// saveFigures gives up on a disk that does not answer, which would otherwise keep the daemon from stopping.
func (d *Daemon) saveFigures(path string) (err error) {
	const timeout = 5 * time.Second
	var data []byte
	d.world.inEngine(func() { data, err = d.system.Gain.Save() })
	if err != nil {
		return err
	}
	written := make(chan error, 1)
	go func() { written <- textfile.Write(path, string(data)+"\n") }()
	select {
	case err = <-written:
		return err
	case <-time.After(timeout):
		return database.ErrStalled
	}
}
