// Package identity says whom a certificate of the cluster names. The name is
// a URI among its subject alternative names:
//
//	keyplex://user/ADMIN?epoch=1f03&lpar=SYS1
//	keyplex://node/node1?epoch=9a2c&era=77d0
//	keyplex://audit/trail
package identity

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"net/url"
	"strconv"
	"strings"

	"github.com/keyplex/keyplex/protocol/names"
)

// ServerName is in every node's certificate and in no user's. Clients verify
// it in place of a host name, since any node will do under any address.
const ServerName = "node.keyplex.internal"

// Epoch is a random number that tells apart the holders of one name.
type Epoch uint64

// NewEpoch returns an epoch that has not been used.
func NewEpoch() Epoch {
	var b [8]byte
	rand.Read(b[:])
	return Epoch(binary.BigEndian.Uint64(b[:]))
}

func (e Epoch) String() string { return strconv.FormatUint(uint64(e), 16) }

// User is a user on an LPAR.
type User struct {
	ID    names.ID
	LPAR  names.LPAR
	Epoch Epoch
}

// URI returns the user's name in a certificate.
func (u User) URI() *url.URL {
	return uri("user", string(u.ID), url.Values{"lpar": {string(u.LPAR)}, "epoch": {u.Epoch.String()}})
}

// UserOf returns the user whom a verified certificate names.
func UserOf(cert *x509.Certificate) (u User, ok bool) {
	name, query := parse(cert, "user")
	var errs [3]error
	u.ID, errs[0] = names.ParseID(name)
	u.LPAR, errs[1] = names.ParseLPAR(query.Get("lpar"))
	u.Epoch, errs[2] = parseEpoch(query.Get("epoch"))
	return u, errs == [3]error{}
}

// Node is a member of a cluster.
type Node struct {
	Name  names.Node
	Epoch Epoch
	// Era changes when a cluster is restored or recovered. Nodes of different
	// eras share a certificate authority but not a log, and must not talk.
	Era Epoch
}

// URI returns the node's name in a certificate.
func (n Node) URI() *url.URL {
	return uri("node", string(n.Name), url.Values{"epoch": {n.Epoch.String()}, "era": {n.Era.String()}})
}

// NodeOf returns the node that a verified certificate names.
func NodeOf(cert *x509.Certificate) (n Node, ok bool) {
	name, query := parse(cert, "node")
	var errs [3]error
	n.Name, errs[0] = names.ParseNode(name)
	n.Epoch, errs[1] = parseEpoch(query.Get("epoch"))
	n.Era, errs[2] = parseEpoch(query.Get("era"))
	return n, errs == [3]error{}
}

// AuditKeyURI returns the name in the certificate of the key that signs the audit trail.
func AuditKeyURI() *url.URL { return uri("audit", "trail", nil) }

// IsAuditKey reports whether a verified certificate is that of the audit key.
func IsAuditKey(cert *x509.Certificate) bool {
	name, _ := parse(cert, "audit")
	return name == "trail"
}

func uri(kind, name string, query url.Values) *url.URL {
	return &url.URL{Scheme: "keyplex", Host: kind, Path: "/" + name, RawQuery: query.Encode()}
}

func parse(cert *x509.Certificate, kind string) (name string, query url.Values) {
	if len(cert.URIs) != 1 || cert.URIs[0].Scheme != "keyplex" || cert.URIs[0].Host != kind {
		return "", nil
	}
	return strings.TrimPrefix(cert.URIs[0].Path, "/"), cert.URIs[0].Query()
}

func parseEpoch(s string) (Epoch, error) {
	n, err := strconv.ParseUint(s, 16, 64)
	if err != nil {
		return 0, errors.New("not an epoch")
	}
	return Epoch(n), nil
}

// Fingerprint is a cluster's identity: the SHA-256 of its authority's certificate.
type Fingerprint [sha256.Size]byte

// FingerprintOf returns the fingerprint of a DER certificate.
func FingerprintOf(authority []byte) Fingerprint { return sha256.Sum256(authority) }

// ClientTLS returns the settings for calling any node of the authority's
// cluster. It asks for the caller's certificate at each handshake, so a renewed
// one takes effect.
func ClientTLS(authority *x509.Certificate, own func() *tls.Certificate) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(authority)
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		ServerName:           ServerName,
		RootCAs:              roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own(), nil },
	}
}
