package httpclient

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxMissingIssuers = 3
	maxIssuerSize     = 64 << 10
	maxIssuers        = 500
)

// issuers are the intermediate certificates that have been fetched, by URL.
type issuers struct {
	mu    sync.Mutex
	byURL *container.LRU[weburl.URL, *x509.Certificate]
}

// verifier returns a check of a server's certificate. Like Squid and browsers, it fetches an intermediate
// that the server left out, and trusts it no more than one that the server sent.
func (c *Client) verifier(ctx context.Context, host string) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		sent := state.PeerCertificates
		options := x509.VerifyOptions{DNSName: host, Roots: c.Route.Roots, Intermediates: x509.NewCertPool()}
		for _, certificate := range sent[1:] {
			options.Intermediates.AddCert(certificate)
		}
		_, err := sent[0].Verify(options)
		last := endOfChain(sent)
		for range maxMissingIssuers {
			if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); !unknown {
				break
			}
			last = c.issuerOf(ctx, last)
			if last == nil {
				break
			}
			options.Intermediates.AddCert(last)
			_, err = sent[0].Verify(options)
		}
		if err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: sent, Err: err}
		}
		return nil
	}
}

// endOfChain returns the last certificate of the chain, skipping unrelated ones that some servers send.
func endOfChain(sent []*x509.Certificate) *x509.Certificate {
	last := sent[0]
	for _, next := range sent[1:] {
		if bytes.Equal(next.RawSubject, last.RawIssuer) {
			last = next
		}
	}
	return last
}

// issuerOf fetches a certificate's issuer from the http URL that it names, or returns nil. The address guard applies.
func (c *Client) issuerOf(ctx context.Context, certificate *x509.Certificate) *x509.Certificate {
	at := slices.IndexFunc(certificate.IssuingCertificateURL, func(address string) bool { return strings.HasPrefix(address, "http://") })
	if at < 0 {
		return nil
	}
	u, ok := weburl.Key(certificate.IssuingCertificateURL[at])
	if !ok {
		return nil
	}
	if known := c.issuers.get(u); known != nil && certificate.CheckSignatureFrom(known) == nil {
		return known
	}
	resp, err := c.GetUpTo(ctx, u, http.Header{"User-Agent": {"catalyst"}, "Via": {accesslog.Via}}, maxIssuerSize)
	if err != nil || resp.Status != http.StatusOK {
		return nil
	}
	if block, _ := pem.Decode(resp.Body); block != nil {
		resp.Body = block.Bytes
	}
	issuer, err := x509.ParseCertificate(resp.Body)
	if err != nil {
		return nil
	}
	c.issuers.put(u, issuer)
	return issuer
}

func (i *issuers) get(u weburl.URL) (known *x509.Certificate) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.byURL != nil {
		known, _ = i.byURL.Get(u)
	}
	return known
}

func (i *issuers) put(u weburl.URL, issuer *x509.Certificate) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.byURL == nil {
		i.byURL = container.NewLRU[weburl.URL, *x509.Certificate](maxIssuers)
	}
	i.byURL.Put(u, issuer)
}
