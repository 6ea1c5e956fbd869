package testenv

import (
	"encoding/csv"
	"encoding/json"
	"hash/crc32"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/coding"
)

// LabelledPage is a real page, with what the makers of its data set say about it.
type LabelledPage struct {
	Name, URL, ContentType string
	Body                   []byte
	HeldOut                bool   // The page is for reporting results, and not for choosing rules.
	Kind                   string // The kind is "pager", "library", or a type of page such as "article" or "forum".
	NextSelector           string // NextSelector matches the links to the next page, if there are any.
}

// LabelledPages reads the three repositories in the folder that CORPUS names. docs/benchmarks.md lists them.
func LabelledPages(t testing.TB) []LabelledPage {
	t.Helper()
	dir := os.Getenv("CORPUS")
	if dir == "" {
		t.Skip("set CORPUS to the folder of labelled pages, which docs/benchmarks.md describes")
	}
	pages := pagerPages(t, filepath.Join(dir, "autopager/autopager/data"))
	pages = append(pages, contentPages(t, filepath.Join(dir, "web-content-extraction-benchmark"))...)
	return append(pages, libraryPages(t, filepath.Join(dir, "opacclient/opacclient/libopac/src/test/resources"))...)
}

func readFile(t testing.TB, path ...string) []byte {
	t.Helper()
	dir, name := filepath.Split(filepath.Join(path...))
	body, err := fs.ReadFile(os.DirFS(dir), name)
	require.NoError(t, err)
	return body
}

func pagerPages(t testing.TB, dir string) (pages []LabelledPage) {
	t.Helper()
	const file, address, encoding, next, failed = 0, 1, 2, 5, 8
	rows, err := csv.NewReader(strings.NewReader(string(readFile(t, dir, "data.csv")))).ReadAll()
	require.NoError(t, err)
	for _, row := range rows[1:] {
		u, err := url.Parse(row[address])
		if err != nil || row[failed] != "" {
			continue
		}
		pages = append(pages, LabelledPage{
			Name: "pager/" + row[file], URL: row[address], ContentType: "text/html; charset=" + row[encoding],
			Body: readFile(t, dir, "html", row[file]+".html"), Kind: "pager", NextSelector: row[next],
			HeldOut: crc32.ChecksumIEEE([]byte(u.Host))%2 == 1, // All pages of a host are on one side.
		})
	}
	return pages
}

func contentPages(t testing.TB, dir string) (pages []LabelledPage) {
	t.Helper()
	for _, part := range []string{"dev", "test"} {
		files, err := filepath.Glob(filepath.Join(dir, part, "ground-truth", "*.json"))
		require.NoError(t, err)
		for _, file := range files {
			var labels struct {
				URL      string `json:"url"`
				Internal struct {
					Type struct {
						Primary string `json:"primary"`
					} `json:"page_type"`
				} `json:"_internal"`
			}
			_ = json.Unmarshal(readFile(t, file), &labels) // A few files lack a part, which then stays empty.
			id := strings.TrimSuffix(filepath.Base(file), ".json")
			body, err := coding.Decode(readFile(t, dir, part, "html", id+".html.gz"), "gzip", 8<<20)
			if err != nil || !strings.HasPrefix(labels.URL, "http") {
				continue
			}
			pages = append(pages, LabelledPage{
				Name: part + "/" + id, URL: labels.URL, ContentType: "text/html; charset=utf-8", Body: body,
				HeldOut: part == "test", Kind: labels.Internal.Type.Primary,
			})
		}
	}
	return pages
}

func libraryPages(t testing.TB, dir string) (pages []LabelledPage) {
	t.Helper()
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".html") {
			pages = append(pages, LabelledPage{
				Name: path, URL: "https://library.test/opac/account", ContentType: "text/html", Body: readFile(t, dir, path), Kind: "library",
			})
		}
		return err
	}))
	return pages
}
