package fetcher

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, testenv.IgnoreCleaner()) }

func newPool(t *testing.T, change func(*Config)) *Pool {
	t.Helper()
	cfg := Config{
		Workers: 8, HostConns: 2, MaxSize: 100_000, Timeout: time.Minute, Resolver: testenv.Resolver([4]byte{127, 0, 0, 1}),
		AllowNet: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("::1/128")},
	}
	if change != nil {
		change(&cfg)
	}
	p, err := New(cfg)
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p
}

func get(p *Pool, address string) (resp *Response, err error) {
	done := make(chan struct{})
	p.Submit(Job{URL: address, Done: func(r *Response, e error) {
		resp, err = r, e
		close(done)
	}})
	<-done
	return resp, err
}

// rawOrigin calls reply for the first request of each connection, and then closes it.
func rawOrigin(t *testing.T, address string, reply func(net.Conn, *http.Request)) string {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	go wire.Serve(l, 100, func(conn net.Conn) {
		if req, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
			reply(conn, req)
		}
	})
	return "http://" + l.Addr().String()
}

func TestRequestAndResponseAreNotTidied(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		origin := rawOrigin(t, address, func(conn net.Conn, req *http.Request) {
			echo := fmt.Sprint(req.RequestURI, req.Header)
			fmt.Fprintf(conn, "HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\ncache-control: a\r\nCache-Control: b\r\nDate: d\r\nX: %s\r\n"+
				"Content-Length: %d\r\n\r\n%s",
				strings.Repeat("x", 30_000), len(echo), echo)
		})
		resp, err := get(newPool(t, nil), origin+"/a//b/../c%2Fd?")
		require.NoError(t, err)
		assert.Equal(t, "/a//b/../c%2Fd?map[]", string(resp.Body))
		assert.Equal(t, []string{"a", "b"}, resp.Header["Cache-Control"])
		assert.Equal(t, "d", resp.Header.Get("Date"))
		assert.NotContains(t, resp.Header, "Content-Type")
	}
}

func TestBadOriginsAreAskedOnce(t *testing.T) {
	const ok, chunked = "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	for name, c := range map[string]struct {
		first, again string
		pause        time.Duration
		want         error
	}{
		"closes":          {want: io.EOF},
		"truncates":       {first: ok + "Content-Length: 9\r\n\r\nabc", want: ErrIncomplete},
		"overruns":        {first: ok + "Content-Length: 1\r\n\r\nabc", want: ErrIncomplete},
		"truncates chunk": {first: chunked + "3\r\nabc\r\n", want: ErrIncomplete},
		"declares much":   {first: ok + "Content-Length: 99999999999\r\n\r\n", want: ErrTooLarge},
		"streams":         {first: chunked, again: "400\r\n" + strings.Repeat("x", 0x400) + "\r\n", want: ErrTooLarge},
		"endless head":    {first: ok, again: "X: " + strings.Repeat("x", 999) + "\r\n", want: ErrTooLarge},
		"drips":           {first: ok + "\r\n", again: "x", pause: 20 * time.Millisecond, want: os.ErrDeadlineExceeded},
	} {
		var asked atomic.Int32
		origin := rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) {
			asked.Add(1)
			_, err := io.WriteString(conn, c.first)
			for ; err == nil && c.again != ""; <-time.After(c.pause) {
				_, err = io.WriteString(conn, c.again)
			}
		})
		_, err := get(newPool(t, func(cfg *Config) {
			if c.pause > 0 {
				cfg.Timeout = 500 * time.Millisecond
			}
		}), origin)
		require.ErrorIs(t, err, c.want, name)
		assert.EqualValues(t, 1, asked.Load(), name)
	}
}

func TestBodyEndedByClosingIsMarked(t *testing.T) {
	resp, err := get(newPool(t, nil), rawOrigin(t, "127.0.0.1:0",
		func(conn net.Conn, _ *http.Request) { fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\nab") }))
	require.NoError(t, err)
	assert.True(t, resp.Unframed)
	assert.Equal(t, "ab", string(resp.Body))
}

func TestConnectionsAreFewAndReusedUntilTheOriginClosesThem(t *testing.T) {
	var conns sync.Map
	origin := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { conns.Store(r.RemoteAddr, true) }))
	defer origin.Close()
	p := newPool(t, nil)
	var wg sync.WaitGroup
	for i := range 50 {
		wg.Go(func() {
			_, err := get(p, fmt.Sprint(origin.URL, "/", i))
			assert.NoError(t, err)
		})
	}
	wg.Wait()
	count := 0
	for range conns.Range {
		count++
	}
	assert.LessOrEqual(t, count, 2)
	origin.CloseClientConnections()
	_, err := get(p, origin.URL)
	assert.NoError(t, err)
}

func TestCertificatesAreVerified(t *testing.T) {
	origin := httptest.NewTLSServer(http.NotFoundHandler())
	defer origin.Close()
	var invalid *tls.CertificateVerificationError
	_, err := get(newPool(t, nil), origin.URL)
	require.ErrorAs(t, err, &invalid)

	roots := x509.NewCertPool()
	roots.AddCert(origin.Certificate())
	p := newPool(t, func(c *Config) { c.RootCAs = roots })
	_, err = get(p, origin.URL)
	require.NoError(t, err)
	_, err = get(p, strings.Replace(origin.URL, "127.0.0.1", "other.test", 1))
	require.ErrorAs(t, err, &invalid)
}

func TestANameThatResolvesToAPrivateAddressIsRefused(t *testing.T) {
	server := rawOrigin(t, "127.0.0.1:0", func(net.Conn, *http.Request) { t.Error("it was contacted") })
	proxy, err := url.Parse(server)
	require.NoError(t, err)
	for _, via := range []*url.URL{nil, proxy} {
		_, err := get(newPool(t, func(c *Config) { c.AllowNet, c.Proxy = nil, via }), "http://public.test:"+proxy.Port())
		require.ErrorIs(t, err, ErrRefused)
	}
}

func TestParentProxyGetsCredentialsAndTheOriginDoesNot(t *testing.T) {
	origin := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header) }))
	defer origin.Close()
	proxy, err := url.Parse(rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, req *http.Request) {
		assert.Equal(t, "Basic dTpw", req.Header.Get("Proxy-Authorization"))
		fmt.Fprint(conn, "HTTP/1.1 200 OK\r\n\r\n")
		if req.Method != http.MethodConnect {
			fmt.Fprint(conn, req.RequestURI)
		} else if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", req.Host); assert.NoError(t, err) {
			defer far.Close()
			go func() { _, _ = io.Copy(conn, far) }()
			_, _ = io.Copy(far, conn)
		}
	}))
	require.NoError(t, err)
	proxy.User = url.UserPassword("u", "p")
	roots := x509.NewCertPool()
	roots.AddCert(origin.Certificate())
	p := newPool(t, func(c *Config) { c.Proxy, c.RootCAs = proxy, roots })
	for address, want := range map[string]string{origin.URL: "map[]", "http://a.test/b": "http://a.test/b"} {
		resp, err := get(p, address)
		require.NoError(t, err)
		assert.Equal(t, want, string(resp.Body))
	}
}

// Only a lower bound is asserted, which a slow machine cannot break.
func TestBandwidthCapSlowsAFetchWithoutTimingItOut(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 90_000)) }))
	defer origin.Close()
	resp, err := get(newPool(t, func(c *Config) { c.MaxRate, c.Timeout = 40_000, 1500*time.Millisecond }), origin.URL)
	require.NoError(t, err)
	assert.GreaterOrEqual(t, resp.Received.Sub(resp.Sent), 2*time.Second)
}

func TestCloseEndsAFetchThatHangs(t *testing.T) {
	arrived := make(chan struct{})
	origin := rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) {
		close(arrived)
		_, _ = io.Copy(io.Discard, conn)
	})
	p := newPool(t, func(c *Config) { c.Timeout = time.Hour })
	p.Submit(Job{URL: origin, Done: func(*Response, error) { t.Error("Done was called") }})
	<-arrived
	p.Close()
}

// Only the proxy, on loopback, is dialled. The names' addresses come from a fake resolver.
func TestAResponseSaysWhetherItCameFromAnIntranet(t *testing.T) {
	proxy, err := url.Parse(rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) { fmt.Fprint(conn, "HTTP/1.1 204 OK\r\n\r\n") }))
	require.NoError(t, err)
	for address, want := range map[[4]byte]bool{{10, 1, 2, 3}: true, {127, 0, 0, 1}: false} {
		resp, err := get(newPool(t, func(c *Config) {
			c.Proxy, c.Resolver, c.AllowNet = proxy, testenv.Resolver(address), append(c.AllowNet, netip.MustParsePrefix("10.0.0.0/8"))
		}), "http://wiki.test/")
		require.NoError(t, err)
		assert.Equal(t, want, resp.Intranet, address)
	}
}

func TestAFetchThatFailsSaysHowMuchItHadRead(t *testing.T) {
	body := strings.Repeat("x", 50_000)
	for name, reply := range map[string]string{
		"a byte short":   "HTTP/1.1 200 OK\r\nContent-Length: 50001\r\n\r\n" + body,
		"no last chunk":  "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nc350\r\n" + body + "\r\n",
		"a broken chunk": "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nc350\r\n" + body + "\r\nzz\r\n",
		"no end of head": "HTTP/1.1 200 OK\r\nX: " + body,
	} {
		origin := rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) { _, _ = io.WriteString(conn, reply) })
		_, err := get(newPool(t, nil), origin)
		require.Error(t, err, name)
		assert.EqualValues(t, len(reply), httpclient.Wasted(err), name)
	}
}

func TestLargeBodiesWaitForRoomAndSmallOnesDoNot(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(make([]byte, map[bool]int{true: 10, false: 1 << 20}[r.URL.Path == "/small"]))
	}))
	defer origin.Close()
	p := newPool(t, func(cfg *Config) { cfg.Workers, cfg.HostConns, cfg.MaxSize = 8, 8, roomForLarge/2 })
	arrived, release := make(chan error), make(chan struct{})
	for i := range 5 {
		p.Submit(Job{URL: fmt.Sprint(origin.URL, "/", i), Done: func(_ *Response, err error) {
			arrived <- err
			<-release
		}})
	}
	require.NoError(t, errors.Join(<-arrived, <-arrived))
	assert.False(t, p.room.TryAcquire(1), "two have taken all the room until they are done")
	_, err := get(p, origin.URL+"/small")
	require.NoError(t, err)
	close(release)
	require.NoError(t, errors.Join(<-arrived, <-arrived, <-arrived))
}
