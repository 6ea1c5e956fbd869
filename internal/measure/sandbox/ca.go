package sandbox

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"strings"
	"time"
)

// CA is a certificate authority, with one server certificate that it has signed.
type CA struct {
	PEM    string // PEM holds the authority's certificate and key.
	Roots  *x509.CertPool
	Server tls.Certificate // Server is valid for localhost.

	root *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewCA returns an authority that is valid for a day.
func NewCA() (*CA, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	ca := &CA{Roots: x509.NewCertPool(), key: key, root: &x509.Certificate{
		Subject: pkix.Name{CommonName: "catalyst private authority"}, NotBefore: time.Now().Add(-time.Hour),
		NotAfter: time.Now().Add(24 * time.Hour),
		IsCA:     true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}}
	rootDER, badRoot := x509.CreateCertificate(rand.Reader, ca.root, ca.root, key.Public(), key)
	keyDER, badKey := x509.MarshalPKCS8PrivateKey(key)
	server, badServer := ca.Issue("localhost")
	if err := errors.Join(badRoot, badKey, badServer); err != nil {
		return nil, err
	}
	ca.Server = *server
	ca.PEM = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: rootDER})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
	ca.Roots.AppendCertsFromPEM([]byte(ca.PEM))
	return ca, nil
}

// Issue returns a server certificate for a host name.
func (ca *CA) Issue(name string) (*tls.Certificate, error) {
	leaf := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: ca.root.NotBefore, NotAfter: ca.root.NotAfter,
		DNSNames: []string{name}}
	der, err := x509.CreateCertificate(rand.Reader, leaf, ca.root, ca.key.Public(), ca.key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: ca.key}, err
}

// Pin returns the hash of the authority's key, by which Chromium can be told to trust it.
func (ca *CA) Pin() string {
	der, _ := x509.MarshalPKIXPublicKey(ca.key.Public()) // This fails only on an unknown type of key.
	sum := sha256.Sum256(der)
	return base64.StdEncoding.EncodeToString(sum[:])
}

// ByName rewrites a loopback URL to use localhost, since Squid does not match IP addresses against a
// certificate.
func ByName(url string) string { return strings.Replace(url, "127.0.0.1", "localhost", 1) }
