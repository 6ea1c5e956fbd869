package fetcher_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/fetcher"
)

func Example() {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "hello")
	}))
	defer origin.Close()

	pool, err := fetcher.New(fetcher.Config{
		Workers: 4, HostConns: 2, MaxSize: 1 << 20, Timeout: 30 * time.Second,
		// Without this, only public addresses are dialled.
		AllowNet: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")},
	})
	if err != nil {
		panic(err)
	}
	defer pool.Close()

	done := make(chan struct{})
	pool.Submit(fetcher.Job{URL: origin.URL, Done: func(resp *fetcher.Response, err error) {
		defer close(done)
		if err != nil {
			panic(err)
		}
		fmt.Println(resp.Status, string(resp.Body))
	}})
	<-done
	// Output: 200 hello
}
