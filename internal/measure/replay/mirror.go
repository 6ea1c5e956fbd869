package replay

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Mirror is a folder made by wget --mirror. It either has a folder for each host or is the folder of one host.
// The empty Mirror holds nothing.
type Mirror string

// Check returns an error unless d is a folder.
func (d Mirror) Check() error {
	if info, err := os.Stat(string(d)); err != nil || !info.IsDir() {
		return fmt.Errorf("--site %s is not a folder: give the one in which wget --mirror was run", d)
	}
	return nil
}

// mirrorName returns where wget would save u, unless that is outside the host's folder.
func mirrorName(u weburl.URL) (string, bool) {
	path := u.Path()
	if strings.HasSuffix(path, "/") {
		path += "index.html"
	}
	if query, ok := u.Query(); ok {
		path += "?" + strings.ReplaceAll(query, "/", "%252F")
	}
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	path = strings.TrimLeft(path, "/")
	return path, filepath.IsLocal(path) && filepath.IsLocal(u.Host())
}

// Find returns the file of u, and its size.
func (d Mirror) Find(u weburl.URL) (path string, size int64, ok bool) {
	inHost, ok := mirrorName(u)
	if d == "" || !ok {
		return "", 0, false
	}
	folder := filepath.Join(string(d), u.Host())
	if filepath.Base(string(d)) == u.Host() {
		if _, err := os.Stat(folder); err != nil {
			folder = string(d)
		}
	}
	for _, ending := range [...]string{"", ".html", "/index.html"} { // The second comes from wget's --adjust-extension.
		path = filepath.Join(folder, inHost+ending)
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			return path, info.Size(), true
		}
	}
	return "", 0, false
}

// Read returns the file of u, up to the size that any body may have.
func (d Mirror) Read(u weburl.URL) ([]byte, bool) {
	path, size, ok := d.Find(u)
	if !ok {
		return nil, false
	}
	return readFile(path, size)
}

func readFile(path string, size int64) ([]byte, bool) {
	f, err := os.Open(path)
	if err != nil {
		return nil, false
	}
	defer f.Close()
	body := make([]byte, min(size, httpcache.MaxDecoded))
	_, err = io.ReadFull(f, body)
	return body, err == nil
}

// errNoFileName reports a URL that no file can be named after.
var errNoFileName = errors.New("the URL makes no file name")

// Keep saves a page.
func (d Mirror) Keep(u weburl.URL, html []byte) error {
	inHost, ok := mirrorName(u)
	if ext := filepath.Ext(inHost); ext != ".html" && ext != ".htm" {
		inHost += ".html" // The extension lets both /a and /a/b be kept.
	}
	if !ok {
		return errNoFileName
	}
	err := textfile.Write(filepath.Join(string(d), u.Host(), inHost), string(html))
	if errors.Is(err, syscall.ENAMETOOLONG) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EINVAL) {
		return errNoFileName
	}
	return err
}
