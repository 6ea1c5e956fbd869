// Package localca is a throwaway certificate authority, for a private Squid and its origins.
package localca

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"strings"
	"time"
)

// CA is an authority, and one server certificate that it has signed.
type CA struct {
	PEM    string // its certificate and key
	Roots  *x509.CertPool
	Server tls.Certificate // for localhost
}

// New returns an authority that is valid for a day.
func New() (*CA, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	from, to := time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	root := &x509.Certificate{
		Subject: pkix.Name{CommonName: "catalyst private authority"}, NotBefore: from, NotAfter: to,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, NotBefore: from, NotAfter: to,
		DNSNames: []string{"localhost"},
	}
	rootDER, badRoot := x509.CreateCertificate(rand.Reader, root, root, key.Public(), key)
	leafDER, badLeaf := x509.CreateCertificate(rand.Reader, leaf, root, key.Public(), key)
	keyDER, badKey := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(badRoot, badLeaf, badKey); err != nil {
		return nil, err
	}
	ca := &CA{Roots: x509.NewCertPool(), Server: tls.Certificate{Certificate: [][]byte{leafDER}, PrivateKey: key}}
	ca.PEM = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: rootDER})) + string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
	ca.Roots.AppendCertsFromPEM([]byte(ca.PEM))
	return ca, nil
}

// ByName returns a loopback URL with the name that the server certificate has.
// Squid matches no address against a certificate.
func ByName(url string) string { return strings.Replace(url, "127.0.0.1", "localhost", 1) }
