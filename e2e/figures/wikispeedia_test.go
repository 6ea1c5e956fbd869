package figures

import (
	"cmp"
	"fmt"
	"html"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

// file is a page or an image of the site.
type file struct {
	path string
	size int64
}

// wiki is the site on which Wikispeedia was played, and the paths that its players took.
type wiki struct {
	dir      string            // dir has the files.
	articles map[string][]file // Each article has its page first, and then its images.
	games    []game
}

type game struct {
	start  time.Time
	client string
	pause  time.Duration // pause is the game's mean time on a page.
	steps  []string      // Each step is an article, or < for the Back button.
}

// newWiki rebuilds the pages from their links and sizes. Images are all zeros, and take no room on disk.
func newWiki(t testing.TB) *wiki {
	w := &wiki{dir: t.TempDir(), articles: map[string][]file{}}
	require.NoError(t, os.Mkdir(filepath.Join(w.dir, "wp"), 0o700))
	list := func(text string) []string { return strings.FieldsFunc(text, func(r rune) bool { return r == ';' }) }
	for _, line := range testenv.DataLines(t, "wikispeedia/site.tsv.gz") {
		columns := strings.Split(line, "\t")
		w.addArticle(t, columns[0], number(t, columns[1]), list(columns[2]), list(columns[3]))
	}
	for _, line := range testenv.DataLines(t, "wikispeedia/visits.tsv.gz") {
		columns := strings.Split(line, "\t")
		client := number(t, columns[1])
		w.games = append(w.games, game{
			start: time.Unix(number(t, columns[0]), 0).UTC(), client: fmt.Sprintf("10.%d.%d.%d", client>>16, client>>8&255, client&255),
			pause: time.Duration(number(t, columns[2])) * time.Second, steps: list(columns[3]),
		})
	}
	return w
}

func number(t testing.TB, text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	require.NoError(t, err)
	return n
}

func (w *wiki) addArticle(t testing.TB, name string, textSize int64, links, images []string) {
	files := []file{{path: "/wp/" + name + ".htm"}}
	paragraph := strings.Repeat("text ", int(textSize)/len("text ")/(len(links)+1))
	page := fmt.Appendf(nil, "<!doctype html><meta charset=utf-8><title>%s</title><p>%s", name, paragraph)
	for _, image := range images {
		image, size, _ := strings.Cut(image, ":")
		f := file{"/images/" + image, number(t, size)}
		require.NoError(t, os.MkdirAll(filepath.Dir(w.dir+f.path), 0o700))
		require.NoError(t, os.WriteFile(w.dir+f.path, nil, 0o600))
		require.NoError(t, os.Truncate(w.dir+f.path, f.size))
		files, page = append(files, f), fmt.Appendf(page, "\n<img src=\"..%s\" alt=\"\">", f.path)
	}
	for _, link := range links {
		title, _ := url.PathUnescape(strings.ReplaceAll(link, "_", " "))
		page = fmt.Appendf(page, "\n<p><a href=\"%s.htm\">%s</a> %s", link, html.EscapeString(title), paragraph)
	}
	saved, _ := url.PathUnescape(files[0].path)
	require.NoError(t, os.WriteFile(w.dir+saved, page, 0o600))
	files[0].size, w.articles[name] = int64(len(page)), files
}

// mirror returns a folder as wget would leave it, in which each host has the whole site.
func (w *wiki) mirror(t testing.TB, hosts ...string) string {
	dir := t.TempDir()
	for _, host := range hosts {
		require.NoError(t, os.Symlink(w.dir, filepath.Join(dir, host)))
	}
	return dir
}

// request is one that a player's browser makes.
type request struct {
	file
	page    bool
	referer string    // referer is a path, or empty.
	at      time.Time // at is the time of its page view.
}

// play returns the requests of a game, where each step follows a pause. The browser asks for nothing twice.
func (w *wiki) play(g game, pause func() time.Duration) (requests []request) {
	var trail []string
	cached, now := map[string]bool{}, g.start
	for i, step := range g.steps {
		if i > 0 {
			now = now.Add(pause())
		}
		if step == "<" {
			trail = trail[:max(len(trail)-1, 1)]
			continue
		}
		files := w.articles[step]
		if files == nil {
			break
		}
		var referer string
		if len(trail) > 0 {
			referer = trail[len(trail)-1]
		}
		for place, f := range files {
			if !cached[f.path] {
				cached[f.path], requests = true, append(requests, request{f, place == 0, referer, now})
			}
			referer = files[0].path
		}
		trail = append(trail, files[0].path)
	}
	return requests
}

// line is a line of a log, with its time.
type line struct {
	at   time.Time
	text string
}

func saveLog(t testing.TB, lines []line) string {
	slices.SortStableFunc(lines, func(a, b line) int { return a.at.Compare(b.at) })
	var text []byte
	for _, l := range lines {
		text = append(text, l.text...)
	}
	path := filepath.Join(t.TempDir(), "access.log")
	require.NoError(t, os.WriteFile(path, text, 0o600))
	return path
}

// accessLog returns the arguments that replay some games as they were played, from a log in Squid's combined format. Its first
// line is a hit on 4 MB, so that the modelled Squid keeps large images, as one with a cache_dir does.
func (w *wiki) accessLog(t testing.TB, games []game) []string {
	const site = "http://wiki.test"
	format := func(client string, r request, result string) line {
		referer := cmp.Or(map[bool]string{true: site + r.referer}[r.referer != ""], "-")
		return line{r.at, fmt.Sprintf("%s - - [%s] \"GET %s HTTP/1.1\" 200 %d %q \"Mozilla/5.0\" %s\n",
			client, r.at.Format("02/Jan/2006:15:04:05 -0700"), site+r.path, r.size, referer, result)}
	}
	lines := []line{format("10.0.0.0", request{file: file{"/large.bin", 4_000_000}, at: games[0].start}, "TCP_HIT:HIER_NONE")}
	for _, g := range games {
		for _, r := range w.play(g, func() time.Duration { return g.pause }) {
			lines = append(lines, format(g.client, r, "TCP_MISS:HIER_DIRECT"))
		}
	}
	return []string{saveLog(t, lines), "--site", w.mirror(t, "wiki.test")}
}
