package peers

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"

	"github.com/keyplex/keyplex/daemon/internal/peerpb"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/joincode"
)

// JoinServerName is the TLS server name by which a joiner says that its
// certificate is its own making and holds the key of an invitation.
const JoinServerName = "join.keyplex.internal"

// AsInvitee returns a client that proves a join code to the node at the
// address, and talks to none but the cluster that the code pins.
func AsInvitee(code joincode.Code, address string) (peerpb.PeerServiceClient, error) {
	template := &x509.Certificate{}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, code.Key.Public(), code.Key)
	if err != nil {
		return nil, err
	}
	dialer := tls.Dialer{Config: &tls.Config{
		MinVersion:         tls.VersionTLS13,
		ServerName:         JoinServerName,
		Certificates:       []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: code.Key}},
		InsecureSkipVerify: true, // the root is not at hand, so VerifyConnection does it
		VerifyConnection:   func(conn tls.ConnectionState) error { return verifyPinned(conn.PeerCertificates, code.Cluster) },
	}}
	client := httpClient(func(ctx context.Context, address string) (net.Conn, error) {
		return dialer.DialContext(ctx, "tcp", address)
	})
	return peerpb.NewPeerServiceClient(client, "https://"+address), nil
}

func verifyPinned(chain []*x509.Certificate, cluster identity.Fingerprint) error {
	if len(chain) != 2 || identity.FingerprintOf(chain[1].Raw) != cluster {
		return errors.New("the node there is not of the cluster that made the join code")
	}
	roots := x509.NewCertPool()
	roots.AddCert(chain[1])
	_, err := chain[0].Verify(x509.VerifyOptions{Roots: roots, DNSName: identity.ServerName})
	return err
}
