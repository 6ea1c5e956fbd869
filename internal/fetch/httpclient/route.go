package httpclient

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
)

// Route says how origins are reached.
type Route struct {
	Guard    *Guard        // Guard may be nil only if no origin is contacted.
	Resolver *net.Resolver // Resolver is nil for the system's resolver.
	Roots    *x509.CertPool
	Proxy    *url.URL // Proxy must include a port. Nil means direct connections.
	// Sessions lets a new connection resume an earlier TLS session. It may be nil.
	Sessions tls.ClientSessionCache
	// InClear hands https URLs to the proxy, rather than tunnel through it.
	InClear bool
}

func (r Route) relays(u weburl.URL) bool { return r.Proxy != nil && (r.InClear || !u.Secure()) }

// key is equal for URLs that may share a connection.
func (r Route) key(u weburl.URL) string {
	if r.relays(u) {
		return ""
	}
	return u.Origin()
}

// check vets every address that a proxy might choose, and reports whether any is
// on an intranet. Direct connections are vetted as they are dialled.
func (r Route) check(ctx context.Context, u weburl.URL) (intranet bool, err error) {
	if r.Proxy == nil || r.Guard == nil {
		return false, nil
	}
	addresses, err := r.Resolver.LookupNetIP(ctx, "ip", u.Hostname())
	if err != nil {
		return false, err
	}
	_, port, _ := net.SplitHostPort(u.Address())
	for _, a := range addresses {
		if err := r.Guard.CheckLiteral(net.JoinHostPort(a.String(), port)); err != nil {
			return false, err
		}
		intranet = intranet || r.Guard.Intranet(a)
	}
	return intranet, nil
}

// onIntranet reports whether a connection goes straight to an origin on an intranet.
func (r Route) onIntranet(c net.Conn) bool {
	peer, ok := c.RemoteAddr().(*net.TCPAddr)
	return ok && r.Proxy == nil && r.Guard.Intranet(peer.AddrPort().Addr())
}

func (r Route) request(u weburl.URL, header http.Header) []byte {
	target, fields := u.Target(), http.Header{}
	if r.relays(u) {
		target, fields = string(u), r.proxyFields()
	}
	maps.Copy(fields, header)
	return wire.AppendHead(nil, "GET "+target+" HTTP/1.1\r\nHost: "+u.Host(), fields)
}

func (r Route) proxyFields() http.Header {
	if r.Proxy.User == nil {
		return http.Header{}
	}
	password, _ := r.Proxy.User.Password()
	return http.Header{"Proxy-Authorization": {"Basic " + base64.StdEncoding.EncodeToString([]byte(r.Proxy.User.Username()+":"+password))}}
}

// dial connects a blank connection. After an error, the caller must still close it.
func (r Route) dial(ctx context.Context, c *conn, u weburl.URL, verify func(tls.ConnectionState) error) error {
	const connectTimeout = 10 * time.Second
	dialer, address := net.Dialer{Resolver: r.Resolver, Timeout: connectTimeout}, u.Address()
	if r.Proxy != nil {
		address = r.Proxy.Host
	} else {
		dialer.Control = func(_, resolved string, _ syscall.RawConn) error {
			to, err := netip.ParseAddrPort(resolved)
			if err != nil {
				return err
			}
			return r.Guard.Check(to)
		}
	}
	raw, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	c.Conn, c.raw = raw, raw
	if u.Secure() && !r.relays(u) {
		defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
		c.Conn, err = r.secure(ctx, raw, u, verify)
	}
	return err
}

func (r Route) secure(ctx context.Context, raw net.Conn, u weburl.URL, verify func(tls.ConnectionState) error) (net.Conn, error) {
	if r.Proxy != nil {
		fields := r.proxyFields()
		fields.Set("Host", u.Address())
		if _, err := raw.Write(wire.AppendHead(nil, "CONNECT "+u.Address()+" HTTP/1.1", fields)); err != nil {
			return nil, err
		}
		var reply fasthttp.ResponseHeader
		if err := reply.Read(bufio.NewReader(raw)); err != nil {
			return nil, fmt.Errorf("parent proxy: %w", err)
		}
		if reply.StatusCode() != http.StatusOK {
			return nil, fmt.Errorf("parent proxy answered CONNECT with %d", reply.StatusCode())
		}
	}
	secured := tls.Client(raw, &tls.Config{
		ServerName: u.Hostname(), NextProtos: []string{"http/1.1"}, MinVersion: tls.VersionTLS12, ClientSessionCache: r.Sessions,
		VerifyConnection: verify, InsecureSkipVerify: true, //nolint:gosec // verify does all that this turns off
	})
	return secured, secured.HandshakeContext(ctx)
}
