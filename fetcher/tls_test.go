package fetcher

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
)

// corked sends all that is written to it in one segment.
type corked struct {
	net.Conn
	held *bytes.Buffer // held is nil until the handshake is over.
}

func (c *corked) Write(p []byte) (int, error) {
	if c.held == nil {
		return c.Conn.Write(p)
	}
	return c.held.Write(p)
}

func TestSurplusInASecondTLSRecordIsNotTheNextResponse(t *testing.T) {
	ca, err := sandbox.NewCA()
	require.NoError(t, err)
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	go wire.Serve(l, 10, func(raw net.Conn) {
		cork := &corked{Conn: raw}
		conn := tls.Server(cork, &tls.Config{Certificates: []tls.Certificate{ca.Server}})
		for r := bufio.NewReader(conn); ; {
			req, err := http.ReadRequest(r)
			if err != nil {
				return
			}
			cork.held = new(bytes.Buffer)
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n"+req.URL.Path)
			if req.URL.Path == "/a" {
				fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwrong")
			}
			_, _ = cork.held.WriteTo(raw)
		}
	})
	p, origin := newPool(t, func(c *Config) { c.RootCAs = ca.Roots }), sandbox.ByName("https://"+l.Addr().String())
	_, _ = get(p, origin+"/a")
	for _, path := range []string{"/b", "/c"} {
		resp, err := get(p, origin+path)
		require.NoError(t, err)
		assert.Equal(t, path, string(resp.Body))
	}
}

// chain returns a root, an intermediate and a certificate for localhost that says where the intermediate is.
func chain(t *testing.T, issuerURL string) (root, intermediate *x509.Certificate, server tls.Certificate) {
	var parent *x509.Certificate
	var parentKey ed25519.PrivateKey
	issue := func(c *x509.Certificate) *x509.Certificate {
		public, key, err := ed25519.GenerateKey(rand.Reader)
		require.NoError(t, err)
		c.NotAfter = time.Now().Add(time.Hour)
		if parent == nil {
			parent, parentKey = c, key
		}
		der, err := x509.CreateCertificate(rand.Reader, c, parent, public, parentKey)
		require.NoError(t, err)
		parent, err = x509.ParseCertificate(der)
		require.NoError(t, err)
		parentKey = key
		return parent
	}
	root = issue(&x509.Certificate{Subject: pkix.Name{CommonName: "root"}, IsCA: true, BasicConstraintsValid: true})
	intermediate = issue(&x509.Certificate{Subject: pkix.Name{CommonName: "intermediate"}, IsCA: true, BasicConstraintsValid: true})
	leaf := issue(&x509.Certificate{DNSNames: []string{"localhost"}, IssuingCertificateURL: []string{issuerURL}})
	return root, intermediate, tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: parentKey}
}

func TestAMissingIntermediateIsFetchedOnceAndTrustedOnlyUnderARoot(t *testing.T) {
	var der atomic.Pointer[[]byte]
	var asked atomic.Int32
	authority := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		_, _ = w.Write(*der.Load())
	}))
	defer authority.Close()
	root, intermediate, certificate := chain(t, authority.URL+"/issuer.der")
	der.Store(&intermediate.Raw)
	origin := httptest.NewUnstartedServer(http.NotFoundHandler())
	origin.TLS, origin.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{certificate}}, log.New(io.Discard, "", 0)
	origin.Config.SetKeepAlivesEnabled(false)
	origin.StartTLS()
	defer origin.Close()

	roots := x509.NewCertPool()
	roots.AddCert(root)
	p := newPool(t, func(c *Config) { c.RootCAs = roots })
	for range 2 {
		_, err := get(p, sandbox.ByName(origin.URL))
		require.NoError(t, err)
	}
	assert.EqualValues(t, 1, asked.Load())

	var invalid *tls.CertificateVerificationError
	_, err := get(newPool(t, func(c *Config) { c.RootCAs = x509.NewCertPool() }), sandbox.ByName(origin.URL))
	require.ErrorAs(t, err, &invalid)
}

func TestANewConnectionResumesTheLastSession(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		var resumed atomic.Int32
		origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.TLS.DidResume {
				resumed.Add(1)
			}
			w.Header().Set("Connection", "close")
		}))
		origin.TLS = &tls.Config{MinVersion: tls.VersionTLS12, MaxVersion: version}
		origin.StartTLS()
		t.Cleanup(origin.Close)
		p := newPool(t, func(cfg *Config) {
			cfg.RootCAs = x509.NewCertPool()
			cfg.RootCAs.AddCert(origin.Certificate())
		})
		for range 20 {
			_, err := get(p, origin.URL)
			require.NoError(t, err)
		}
		assert.EqualValues(t, 19, resumed.Load(), tls.VersionName(version))
	}
}
