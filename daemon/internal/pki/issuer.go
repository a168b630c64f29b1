// Package pki issues the certificates of a cluster's users and nodes. The
// authority's key is replicated under the master key, and signs in the token.
package pki

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"net/url"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Issuer signs certificates with one node's token.
type Issuer struct {
	Token     *hsm.Token
	Lifetimes config.Certificates
}

// NewAuthority makes a cluster's certificate authority and its wrapped key.
func (i Issuer) NewAuthority(ctx context.Context, under hsm.Pattern) (certificate []byte, key *record.WrappedKey, err error) {
	wrapped, public, err := i.Token.GenerateSigningKey(ctx, under, hsm.P256)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Keyplex cluster " + rand.Text()[:8]},
		NotBefore: time.Now().Add(-identity.ClockSkew),
		// RFC 5280's date for no expiry: a backup must restore at any time.
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:              x509.KeyUsageCertSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
	}
	certificate, err = x509.CreateCertificate(rand.Reader, template, template, public, i.Token.Signer(ctx, wrapped, public))
	return certificate, record.Wrapped(wrapped), err
}

// User certifies a key, in DER, as a user's.
func (i Issuer) User(ctx context.Context, r cluster.Reader, user identity.User, publicKey []byte) (*keyplexv1.Credential, error) {
	return i.issue(ctx, r, publicKey, i.Lifetimes.UserLifetime.Duration, &x509.Certificate{
		Subject:     pkix.Name{CommonName: string(user.ID), OrganizationalUnit: []string{string(user.LPAR)}},
		URIs:        []*url.URL{user.URI()},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
}

// Node certifies a key, in DER, as a node's. The host of its address is named
// too, for the sake of clients such as curl.
func (i Issuer) Node(ctx context.Context, r cluster.Reader, node identity.Node, address string, publicKey []byte) (*keyplexv1.Credential, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: string(node.Name)},
		URIs:        []*url.URL{node.URI()},
		DNSNames:    []string{identity.ServerName},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	host, _, _ := net.SplitHostPort(address)
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = append(template.DNSNames, host)
	}
	return i.issue(ctx, r, publicKey, i.Lifetimes.NodeLifetime.Duration, template)
}

func (i Issuer) issue(ctx context.Context, r cluster.Reader, publicKey []byte, lifetime time.Duration, template *x509.Certificate) (*keyplexv1.Credential, error) {
	parsed, _ := x509.ParsePKIXPublicKey(publicKey)
	subjectKey, ok := parsed.(*ecdsa.PublicKey)
	if !ok || subjectKey.Curve == elliptic.P224() {
		return nil, codes.Invalid.Because("the public key is not an ECDSA key of 256 bits or more, in DER")
	}
	authority, err := x509.ParseCertificate(state.Cluster.Get(r).GetAuthority())
	if err != nil {
		return nil, codes.Unavailable.Because("this node does not have the cluster's state yet")
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-identity.ClockSkew), time.Now().Add(lifetime)
	template.KeyUsage = x509.KeyUsageDigitalSignature

	signer := i.Token.Signer(ctx, state.AuthorityKey.Get(r).GetWrapped().ForToken(), authority.PublicKey.(*ecdsa.PublicKey))
	certificate, err := x509.CreateCertificate(rand.Reader, template, authority, subjectKey, signer)
	if err != nil {
		return nil, err
	}
	return &keyplexv1.Credential{Certificate: certificate, Authority: authority.Raw, Endpoints: state.Endpoints(r)}, nil
}
