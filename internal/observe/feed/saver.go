package feed

import (
	"errors"
	"log/slog"
	"os"
	"time"
)

// Saver appends lines to a file. It drops them rather than wait for a disk.
type Saver struct {
	lines chan string
	done  chan error
}

// NewSaver opens path for appending. If it creates the file, only the owner may read it.
func NewSaver(path string, log *slog.Logger) (*Saver, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	s := &Saver{lines: make(chan string, 4096), done: make(chan error, 1)}
	go func() {
		failing := false
		for line := range s.lines {
			_, err := f.WriteString(line + "\n")
			if err != nil && !failing {
				log.Warn("lines of the feed are not being saved", "error", err)
			}
			failing = err != nil
		}
		s.done <- f.Close()
	}()
	return s, nil
}

// Add queues a line. It must not be called after Close.
func (s *Saver) Add(line string) {
	select {
	case s.lines <- line:
	default:
	}
}

// Close writes the queued lines and closes the file. It gives up after five seconds.
func (s *Saver) Close() error {
	close(s.lines)
	select {
	case err := <-s.done:
		return err
	case <-time.After(5 * time.Second):
		return errors.New("save the feed: the disk does not answer")
	}
}
