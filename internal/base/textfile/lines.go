package textfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLine = 1 << 20

// Scan gives read the lines of a file, without their ends. It accepts what ReadBytes does, but holds only one line at a
// time, so the file may be large. An error in the file takes precedence over the one that read returns.
func Scan(path string, read func(lines iter.Seq[string]) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	buffered := bufio.NewReaderSize(f, 64<<10)
	var text io.Reader = buffered
	if start, _ := buffered.Peek(2); isUTF16(start) {
		text = transform.NewReader(buffered, unicode.BOMOverride(transform.Nop))
	}
	scanner := bufio.NewScanner(text)
	scanner.Buffer(nil, maxLine)
	scanner.Split(scanLine)
	err = read(func(yield func(string) bool) {
		for scanner.Scan() && yield(strings.ReplaceAll(scanner.Text(), "\ufeff", "")) { //nolint:revive // the condition does all the work
		}
	})
	if errors.Is(scanner.Err(), bufio.ErrTooLong) {
		return errors.New("it has a line of over a megabyte, so it is not a list")
	}
	return cmp.Or(scanner.Err(), err)
}

// scanLine is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func scanLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\n\r\x00")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0 || data[end] == '\r' && end+1 == len(data) && !atEOF: // An LF may follow the CR.
		return 0, nil, nil
	case data[end] == 0:
		return 0, nil, fmt.Errorf("%w; unpack it, or save it as UTF-8", errNUL)
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	default:
		return end + 1, data[:end], nil
	}
}
