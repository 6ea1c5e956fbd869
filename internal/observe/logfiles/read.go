package logfiles

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Source says what to read.
type Source struct {
	Paths     []string // The path "-" means Stdin.
	Stdin     io.Reader
	Logformat string // If it is empty, the format is detected.
	// Keep is called for each line that parses, and reports whether to keep it.
	Keep func(*accesslog.Record, Format) bool
}

// Set holds the lines that were kept from some logs.
type Set struct {
	Lines, Bad, Kept int64
	FirstBad         string   // FirstBad gives the first bad line's place, text and error.
	Formats          []string // Formats names the formats that were found.

	formats []Format
	spool   spool
	clients clients
}

// clients notes whether the lines tell any two clients apart.
type clients struct {
	first          netip.Addr
	named, several bool
}

func (c *clients) note(r *accesslog.Record, first bool) {
	if first {
		c.first, c.named = r.Client, r.ClientNamed
	}
	c.several = c.several || r.Client != c.first
}

func (c *clients) oneName() bool { return c.named && !c.several }

// Read reads the logs. The set must be closed, even after an error.
func (s *Set) Read(ctx context.Context, src Source) (err error) {
	if s.formats, err = formats(src.Logformat); err != nil {
		return err
	}
	if err := s.spool.open(); err != nil {
		return err
	}
	for _, path := range src.Paths {
		if err := s.file(ctx, path, src); err != nil {
			return err
		}
	}
	switch s.Lines {
	case 0:
		return errors.New("the log is empty")
	case s.Bad:
		return errors.New("the log has no usable line; the first is " + s.FirstBad)
	}
	// Figures from a log that was misread would look as sound as any.
	const few = 20
	switch {
	case s.Bad > few && s.Bad > s.Lines/2:
		return fmt.Errorf("%d of the log's %d lines cannot be read, so the rest may be misread too; the first is %s", s.Bad, s.Lines, s.FirstBad)
	case s.Kept > 1 && s.clients.oneName() && src.Logformat == "":
		return errors.New("every line has the same client, and that is no address, so the log may be misread: give its format with --logformat")
	case s.Kept > 1 && !s.clients.first.IsValid() && !s.clients.several:
		return errors.New("no line has a client, so visits cannot be told apart: check --logformat")
	}
	slices.Sort(s.Formats)
	return nil
}

// Close frees the temporary file.
func (s *Set) Close() error { return s.spool.close() }

func (s *Set) file(ctx context.Context, path string, src Source) error {
	in := src.Stdin
	if path == "-" {
		path = "standard input"
	} else {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		in = f
	}
	r, err := plainText(in)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	prefix := collectorPrefix()
	for number := 1; ctx.Err() == nil; number++ {
		line, tooLong, err := readLine(r)
		line = s.withoutPrefix(line, prefix)
		bad := func(why error) {
			s.Bad++
			if s.Bad == 1 {
				s.FirstBad = fmt.Sprintf("%s:%d, %.120q: %v", path, number, line, why)
			}
		}
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF):
			s.Lines++
			bad(errors.New("the compressed file is cut short"))
		case err != nil && !errors.Is(err, io.EOF):
			return fmt.Errorf("%s: %w", path, err)
		case tooLong:
			s.Lines++
			bad(errors.New("it is longer than 64 KiB"))
		case strings.Contains(line, "\r"):
			s.Lines++
			bad(errors.New("it holds a CR, as if that ended lines: convert them to LF"))
		case line != "":
			s.Lines++
			if record, format, why := s.parse(line); why != nil {
				bad(why)
			} else if err := s.take(record, format, line, src); err != nil {
				return err
			}
		}
		if err != nil {
			return s.spool.endFile()
		}
	}
	return ctx.Err()
}

// withoutPrefix removes a collector's prefix, unless a given format spells it out.
func (s *Set) withoutPrefix(line string, prefix *regexp.Regexp) string {
	// The expression is slow, so a line that starts as Squid's own formats do is not tried.
	if first, _, _ := strings.Cut(line, " "); strings.Trim(first, "0123456789.") == "" ||
		strings.HasPrefix(first, "catalyst") && len(first) == 9 {
		return line
	}
	rest := line[len(prefix.FindString(line)):]
	if len(rest) == len(line) {
		return line
	}
	if _, _, err := s.parse(rest); err != nil {
		return line
	}
	return rest
}

func (s *Set) take(r *accesslog.Record, format int, line string, src Source) error {
	f := s.formats[format]
	if !slices.Contains(s.Formats, f.Name) {
		s.Formats = append(s.Formats, f.Name)
	}
	if !src.Keep(r, f) {
		return nil
	}
	s.clients.note(r, s.Kept == 0)
	s.Kept++
	return s.spool.add(entry{r.Time.Add(-r.Elapsed).UnixMicro(), byte(format), line})
}

// Each calls f for each kept line, in the order in which the requests began. Several calls of Each may run at once.
func (s *Set) Each(ctx context.Context, f func(*accesslog.Record, Format)) error {
	type parsed struct {
		*accesslog.Record
		format byte
	}
	// Parsing runs ahead, on another core if one is free.
	const batchSize = 256
	batches := make(chan []parsed, 4)
	var failure error
	go func() {
		defer close(batches)
		var batch []parsed
		failure = s.spool.merge(func(e entry) error {
			r, err := s.formats[e.format].Parse(e.line)
			batch = append(batch, parsed{r, e.format})
			if len(batch) == batchSize && err == nil {
				batches <- batch
				batch, err = make([]parsed, 0, batchSize), ctx.Err()
			}
			return err
		})
		if failure == nil {
			batches <- batch
		}
	}()
	for batch := range batches {
		for _, p := range batch {
			if ctx.Err() == nil {
				f(p.Record, s.formats[p.format])
			}
		}
	}
	return cmp.Or(failure, ctx.Err())
}
