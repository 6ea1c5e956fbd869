package testenv

import (
	"io"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// CorpusHost is what a crawl saw of one real site's landing page, by column.
type CorpusHost map[string]string

// CorpusReaders returns the kinds of simulated reader that the corpus describes.
func CorpusReaders() []string { return []string{"none", "ga", "seen"} }

// HeaderCorpus returns the response headers of real hosts, without their names or URLs.
func HeaderCorpus(t testing.TB) []CorpusHost {
	t.Helper()
	return corpusTable(t, "pages.tsv.gz")
}

// CorpusResources returns the headers of what those pages loaded, by the column "host".
func CorpusResources(t testing.TB) map[string][]CorpusHost {
	t.Helper()
	byHost := map[string][]CorpusHost{}
	for _, resource := range corpusTable(t, "resources.tsv.gz") {
		byHost[resource["host"]] = append(byHost[resource["host"]], resource)
	}
	return byHost
}

func corpusTable(t testing.TB, name string) (hosts []CorpusHost) {
	t.Helper()
	lines := DataLines(t, filepath.Join("headers", name))
	columns := strings.Fields(lines[0])
	for _, line := range lines[1:] {
		host := CorpusHost{}
		for i, value := range strings.Split(line, "\t") {
			host[columns[i]] = value
		}
		hosts = append(hosts, host)
	}
	return hosts
}

// Secure reports whether the page was HTTPS.
func (h CorpusHost) Secure() bool { return h["https"] == "1" }

// Answer responds as the host did, with dates relative to now. Every page has the same headers, and / links to
// /next.
func (h CorpusHost) Answer(w http.ResponseWriter, r *http.Request, now time.Time) {
	header := w.Header()
	header.Set("Content-Type", "text/html")
	switch r.URL.Path {
	case "/", "/next":
		h.SetFields(header, r.URL.Path, now)
		_, _ = io.WriteString(w, `<a href="/next">Read on</a>`)
	case "/beacon":
		w.WriteHeader(http.StatusNoContent)
	case "/fragment":
		header.Set("Cache-Control", "no-cache")
	case "/sync":
		header.Set("Set-Cookie", "sync=1")
		header.Set("Location", "/fragment")
		w.WriteHeader(http.StatusFound)
	default:
		w.WriteHeader(http.StatusNotFound)
	}
}

// SetFields sets the fields that bear on caching, as the row has them.
func (h CorpusHost) SetFields(header http.Header, path string, now time.Time) {
	seconds := func(column string) time.Duration {
		n, _ := strconv.ParseInt(h[column], 10, 33)
		return time.Duration(n) * time.Second
	}
	date := now.Add(-seconds("date_lag")).UTC()
	header.Set("Date", date.Format(http.TimeFormat))
	for name, column := range map[string]string{"Cache-Control": "cache_control", "Pragma": "pragma", "Age": "age", "Vary": "vary"} {
		if h[column] != "" {
			header.Set(name, h[column])
		}
	}
	if h["expires"] == "bad" {
		header.Set("Expires", "-1")
	} else if h["expires"] != "" {
		header.Set("Expires", date.Add(seconds("expires")).Format(http.TimeFormat))
	}
	if h["modified_age"] != "" {
		header.Set("Last-Modified", date.Add(-seconds("modified_age")).Format(http.TimeFormat))
	}
	if h["etag"] != "" {
		header.Set("ETag", map[string]string{"weak": "W/"}[h["etag"]]+strconv.Quote(path))
	}
	for _, cookie := range h.cookies("set_cookie") {
		header.Add("Set-Cookie", cookie)
	}
}

// cookies returns a NAME=1 pair for each cookie in the columns. Where the corpus has masked an id, it fills in one of the
// form that the name's vendor uses.
func (h CorpusHost) cookies(columns ...string) (pairs []string) {
	unmask := strings.NewReplacer(
		"_ga_*", "_ga_A1B2C3D4E5", "ttcsid_*", "ttcsid_A1B2C3D4E5F6G7H8I9J0", "_gat_*", "_gat_UA-1234-5", "_dc_gtm_*", "_dc_gtm_UA-1234-5",
		"AMCV_*", "AMCV_01A2B3C4%40AdobeOrg", "AMCVS_*", "AMCVS_01A2B3C4%40AdobeOrg", "*", "01234567",
	)
	for _, column := range columns {
		for name := range strings.FieldsSeq(h[column]) {
			pairs = append(pairs, unmask.Replace(name)+"=1")
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(pairs)))
}

// Cookie returns the Cookie field of a reader who has been to the host before, and has an analytics cookie.
func (h CorpusHost) Cookie() string {
	return strings.Join(append(h.cookies("set_cookie", "sent_cookies"), "_ga=1"), "; ")
}

// CorpusRequest is one request of a visit.
type CorpusRequest struct {
	Method, Path string
	Header       http.Header
}

// Visit returns what Chromium would send for a kind of reader: the page view, what its scripts
// ask for meanwhile, and last the click.
func (h CorpusHost) Visit(reader, origin string) (requests []CorpusRequest) {
	cookies := map[string]string{
		"ga": h.Cookie(), "seen": strings.Join(h.cookies("set_cookie", "sent_cookies", "later_cookies"), "; "),
	}[reader]
	add := func(method, path string, navigation bool) {
		header := Browser(origin, navigation)
		if path == "/" {
			header.Del("Referer")
		}
		if cookies != "" {
			header.Set("Cookie", cookies)
		}
		requests = append(requests, CorpusRequest{method, path, header})
	}
	add(http.MethodGet, "/", true)
	for _, background := range [][3]string{{"posts", http.MethodPost, "/beacon"}, {"html_after", http.MethodGet, "/fragment"},
		{"cookie_redirects", http.MethodGet, "/sync"}} {
		if n := h[background[0]]; reader == "seen" && n != "" && n != "0" {
			add(background[1], background[2], false)
		}
	}
	add(http.MethodGet, "/next", true)
	return requests
}

// Browser returns the header that Chromium sends from a page of an origin, for a click or for a script's
// request.
func Browser(origin string, navigation bool) http.Header {
	h := http.Header{
		"User-Agent": {"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"},
		"Accept":     {"*/*"}, "Accept-Language": {"en-US,en;q=0.9"}, "Accept-Encoding": {"gzip, deflate"}, "Referer": {origin + "/"},
	}
	destination, mode := "empty", "cors"
	if navigation {
		destination, mode = "document", "navigate"
		h.Set("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8")
		h.Set("Upgrade-Insecure-Requests", "1")
	}
	if strings.HasPrefix(origin, "https:") {
		maps.Copy(h, http.Header{
			"Sec-Fetch-Dest": {destination}, "Sec-Fetch-Mode": {mode}, "Sec-Fetch-Site": {"same-origin"},
			"Sec-Ch-Ua": {`"Chromium";v="140"`}, "Sec-Ch-Ua-Mobile": {"?0"}, "Sec-Ch-Ua-Platform": {`"Linux"`},
		})
	}
	return h
}
