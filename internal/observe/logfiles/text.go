package logfiles

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/unicode"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// readLine reads a line, and trims the stray characters that editors, crashes and concatenated files leave around it.
func readLine(r *bufio.Reader) (line string, tooLong bool, err error) {
	b, err := r.ReadSlice('\n')
	line = strings.Trim(string(b), "\r\n\t \x00\x1a\ufeff")
	for errors.Is(err, bufio.ErrBufferFull) {
		tooLong = true
		_, err = r.ReadSlice('\n')
	}
	return line, tooLong, err
}

// plainText undoes compression and UTF-16.
func plainText(in io.Reader) (*bufio.Reader, error) {
	r := bufio.NewReaderSize(in, accesslog.MaxLine)
	start, _ := r.Peek(6)
	has := func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) }
	switch {
	case has("\x1f\x8b"):
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		return plainText(unzipped)
	case has("BZh"):
		return plainText(bzip2.NewReader(r))
	case has("\xff\xfe") || has("\xfe\xff"):
		return bufio.NewReaderSize(unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Reader(r), accesslog.MaxLine), nil
	case has("\xfd7zXZ"):
		unpacked, err := xz.NewReader(r)
		if err != nil {
			return nil, err
		}
		return plainText(unpacked)
	case has("\x28\xb5\x2f\xfd"):
		unpacked, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1)) // It then starts no goroutine, and needs no Close.
		if err != nil {
			return nil, err
		}
		return plainText(unpacked)
	case has("PK\x03\x04"):
		return nil, errors.New("it is a zip archive: unpack it into a pipe, and give - as the log")
	default:
		return r, nil
	}
}

// collectorPrefix matches what a collector of logs puts before a line.
func collectorPrefix() *regexp.Regexp {
	const stamp = `(?:[A-Z][a-z]{2} +\d{1,2} (?:\d{4} )?[\d:.]{8,18}|\d{4}-\d\d-\d\d[T ][\d:.]{8,18}(?:Z|[+-][\d:]{4,5})?)`
	return regexp.MustCompile(`^(?:` + strings.Join([]string{
		`(?:<\d+>)?` + stamp + ` (?:\S+ )?[\w()/-]+(?:\[\d+\])?: +`, // syslog or the journal
		`<\d+>1 (?:\S+ ){5}(?:-|\[.*?\]) +`,                         // RFC 5424
		`(?:\x1b\[[\d;]*m)*[\w.@-]+ +\| ?(?:\x1b\[[\d;]*m)* *`,      // Docker Compose, which may colour the name
		`\[pod/\S+\] +`,                    // kubectl logs --prefix
		stamp + `(?: std(?:out|err) F)? +`, // docker logs --timestamps, and a container runtime's own files
		`[\w./-]*\.log[\w.-]*:`,            // grep over several files
	}, "|") + `)+`)
}
