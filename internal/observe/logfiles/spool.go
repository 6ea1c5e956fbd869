package logfiles

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/catalyst/catalyst/internal/base/container"
)

const runBytes = 32 << 20

type entry struct {
	at     int64
	format byte
	line   string
}

// run is a sorted part of the temporary file.
type run struct {
	offset, size int64
	fileStart    int64 // The log that the run came from began at this time.
}

// spool is an external merge sort. Entries with equal times keep their order within a log. Between logs, the older log
// goes first, in whichever order they were named.
type spool struct {
	file      *os.File
	runs      []run
	pending   []entry
	held      int
	size      int64
	fileStart int64
}

// open creates a temporary file and unlinks it at once, so that no browsing history is left behind.
func (s *spool) open() (err error) {
	if s.file, err = os.CreateTemp("", "catalyst-log-"); err != nil {
		return fmt.Errorf("%w: set TMPDIR to a folder with room for the log", err)
	}
	return os.Remove(s.file.Name())
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

func (s *spool) add(e entry) error {
	s.pending, s.fileStart = append(s.pending, e), cmp.Or(s.fileStart, e.at)
	s.held += len(e.line)
	if s.held >= runBytes {
		return s.flush()
	}
	return nil
}

func (s *spool) endFile() error {
	err := s.flush()
	s.fileStart, s.pending = 0, nil
	return err
}

func (s *spool) flush() error {
	slices.SortStableFunc(s.pending, func(a, b entry) int { return cmp.Compare(a.at, b.at) })
	w, r := bufio.NewWriterSize(s.file, 1<<20), run{offset: s.size, fileStart: s.fileStart}
	for _, e := range s.pending {
		head := binary.BigEndian.AppendUint64(w.AvailableBuffer(), uint64(e.at))
		head = binary.BigEndian.AppendUint32(append(head, e.format), uint32(len(e.line)))
		_, _ = w.Write(head)
		_, _ = w.WriteString(e.line)
		r.size += int64(len(head) + len(e.line))
	}
	clear(s.pending)
	s.runs, s.size, s.pending, s.held = append(s.runs, r), s.size+r.size, s.pending[:0], 0
	if err := w.Flush(); err != nil {
		return fmt.Errorf("%w: set TMPDIR to a folder with room for the log", err)
	}
	return nil
}

type cursor struct {
	entry
	run
	in     *bufio.Reader
	buffer []byte
	place  container.HeapIndex
}

func (c *cursor) next() error {
	const headSize = 8 + 1 + 4
	head, err := c.in.Peek(headSize)
	if err != nil {
		return err
	}
	c.at, c.format = int64(binary.BigEndian.Uint64(head)), head[8]
	size := headSize + int(binary.BigEndian.Uint32(head[9:]))
	c.buffer = slices.Grow(c.buffer[:0], size)[:size]
	_, err = io.ReadFull(c.in, c.buffer)
	c.line = string(c.buffer[headSize:])
	return err
}

func (s *spool) merge(f func(entry) error) error {
	heads := container.NewHeap(func(a, b *cursor) bool {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.fileStart, b.fileStart), cmp.Compare(a.offset, b.offset)) < 0
	}, func(c *cursor) *container.HeapIndex { return &c.place })
	advance := func(c *cursor) error {
		err := c.next()
		if err == nil {
			heads.Push(c)
		} else if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}
	for _, r := range s.runs {
		if err := advance(&cursor{run: r, in: bufio.NewReaderSize(io.NewSectionReader(s.file, r.offset, r.size), 32<<10)}); err != nil {
			return err
		}
	}
	for c := heads.Top(); c != nil; c = heads.Top() {
		heads.Remove(c)
		if err := errors.Join(f(c.entry), advance(c)); err != nil {
			return err
		}
	}
	return nil
}
