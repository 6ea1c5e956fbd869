package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	pagesPerHost = 2000
	// Bodies have this fraction of their real size, so that two cores can move them.
	sizeDivisor = 20
)

// dayHost is a site with the headers of one host of the corpus. Each page has its own images, and shares the rest.
type dayHost struct {
	page      testenv.CorpusHost
	resources []testenv.CorpusHost
	origin    string
}

// startDayHosts gives each host a loopback address, so that no name needs looking up.
func startDayHosts(b *testing.B) (hosts []*dayHost) {
	resources := testenv.CorpusResources(b)
	for i, page := range testenv.HeaderCorpus(b) {
		l, err := new(net.ListenConfig).Listen(b.Context(), "tcp", fmt.Sprintf("127.1.%d.%d:0", i/250, 1+i%250))
		require.NoError(b, err)
		h := &dayHost{page, resources[page["host"]], "http://" + l.Addr().String()}
		server := &http.Server{Handler: h, ReadHeaderTimeout: time.Minute, IdleTimeout: 5 * time.Second}
		go func() { _ = server.Serve(l) }()
		b.Cleanup(func() { _ = server.Close() })
		hosts = append(hosts, h)
	}
	return hosts
}

// skewed returns a number below n. Low ones are likelier.
func skewed(random *rand.Rand, n int) int { return int(math.Pow(random.Float64(), 3) * float64(n)) }

func dayLinks(page int) (paths []int) {
	random := rand.New(rand.NewPCG(1, uint64(page)))
	for range 30 {
		paths = append(paths, skewed(random, pagesPerHost))
	}
	return paths
}

func dayPage(page int) string { return fmt.Sprintf("/page/%d.html", page) }

func (h *dayHost) resourcePath(page, n int) string {
	if h.resources[n]["kind"] != "image" {
		page = 0
	}
	return fmt.Sprintf("/files/%d/%d", page, n)
}

func (h *dayHost) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var page, n int
	if _, err := fmt.Sscanf(r.URL.Path, "/files/%d/%d", &page, &n); err == nil && n < len(h.resources) {
		size, _ := strconv.Atoi(h.resources[n]["bytes"])
		h.resources[n].SetFields(w.Header(), r.URL.Path, time.Now())
		w.Header().Set("Content-Type", h.resources[n]["type"])
		w.Header().Set("Content-Length", strconv.Itoa(1+size/sizeDivisor))
		_, _ = w.Write(make([]byte, 1+size/sizeDivisor))
		return
	}
	if _, err := fmt.Sscanf(r.URL.Path, "/page/%d.html", &page); err != nil {
		http.NotFound(w, r)
		return
	}
	h.page.SetFields(w.Header(), r.URL.Path, time.Now())
	w.Header().Set("Content-Type", "text/html")
	tags := map[string]string{"image": "<img src=%s>", "style": "<link rel=stylesheet href=%s>", "script": "<script src=%s></script>",
		"font": "<!-- %s -->"}
	for n, resource := range h.resources {
		_, _ = fmt.Fprintf(w, tags[resource["kind"]], h.resourcePath(page, n))
	}
	for _, link := range dayLinks(page) {
		_, _ = fmt.Fprintf(w, "<p><a href=%s>Read on</a>", dayPage(link))
	}
}
