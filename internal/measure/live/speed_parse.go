package live

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/parser"
)

func (r *speedRun) parse(context.Context) error {
	name, pages := "parsing made-up pages", [][]byte{endlessPage(100_000, 1)}
	if r.Pages != "" {
		var err error
		if pages, err = readPages(r.Pages); err != nil {
			return err
		}
		name = "parsing " + english.Plural(len(pages), "page", "")
	}
	p, err := parser.New(nil, nil)
	if err != nil {
		return err
	}
	bytes, start := 0, time.Now()
	for bytes == 0 || time.Since(start) < r.Each {
		for _, page := range pages {
			if _, err := p.HTML(parser.Source{URL: "https://pages.invalid/a/page", Body: page, ContentType: "text/html"}); err != nil {
				return err
			}
			bytes += len(page)
		}
	}
	r.add(name, "MB/s", float64(bytes)/1e6/time.Since(start).Seconds())
	return nil
}

// readPages reads the .html files of a folder, which may be gzipped.
func readPages(dir string) (pages [][]byte, err error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		if file.IsDir() || !strings.Contains(strings.ToLower(file.Name()), ".htm") {
			continue
		}
		page, err := os.ReadFile(filepath.Join(dir, file.Name()))
		if err == nil {
			page, err = coding.Decode(page, httpcache.Saved(page).Header.Get("Content-Encoding"), 8<<20)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name(), err)
		}
		if len(page) > 0 {
			pages = append(pages, page)
		}
	}
	if len(pages) == 0 {
		return nil, fmt.Errorf("%s has no .html or .html.gz file", dir)
	}
	return pages, nil
}
