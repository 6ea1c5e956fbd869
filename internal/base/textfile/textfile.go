// Package textfile reads text files however an editor saved them, and writes small files atomically.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var errNUL = errors.New("it holds NUL bytes, like UTF-16 without a byte-order mark")

// Read returns a file as UTF-8 with LF line ends. It accepts a byte-order
// mark, UTF-16 with one, and CRLF or CR.
func Read(path string) (string, error) {
	text, err := ReadBytes(path)
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) {
			return "", fmt.Errorf("%s: line %d is in a legacy encoding; save it as UTF-8", path, i+1)
		}
	}
	return text, err
}

// ReadBytes is like Read, but lets a legacy encoding through unchanged. It is for files that another
// program reads as bytes.
func ReadBytes(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w; save it as UTF-8", path, err)
	}
	return text, nil
}

func isUTF16(start []byte) bool {
	return bytes.HasPrefix(start, []byte("\xff\xfe")) || bytes.HasPrefix(start, []byte("\xfe\xff"))
}

func decode(data []byte) (string, error) {
	if isUTF16(data) {
		var err error
		if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
			return "", err
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errNUL
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(string(data)), nil
}

// Write creates a file, and its folder if need be, that only the owner can access. A crash never leaves
// a partly written file at path.
func Write(path, text string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	err = errors.Join(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
