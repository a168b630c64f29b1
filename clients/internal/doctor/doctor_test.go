package doctor

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/profile"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// skewedNode serves a node's TLS by a clock that is off, as no real one can be
// made to, and returns a profile for it.
func skewedNode(t *testing.T, skew time.Duration) (path string) {
	clock := func() time.Time { return time.Now().Add(skew) }
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	authority := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().AddDate(9, 0, 0)}
	authority = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, authority, authority, key.Public(), key))))
	issue := func(name *url.URL, public *ecdsa.PublicKey, at time.Time) []byte {
		return must(x509.CreateCertificate(rand.Reader, &x509.Certificate{
			URIs: []*url.URL{name}, DNSNames: []string{identity.ServerName}, NotBefore: at.Add(-identity.ClockSkew), NotAfter: at.AddDate(1, 0, 0),
		}, authority, public, key))
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Date", clock().UTC().Format(http.TimeFormat))
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{issue(identity.Node{Name: "node1"}.URI(), &key.PublicKey, clock())}, PrivateKey: key}},
		ClientAuth:   tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool(), Time: clock,
	}
	server.TLS.ClientCAs.AddCert(authority)
	server.StartTLS()
	t.Cleanup(server.Close)

	p, public, err := profile.New()
	own := issue(identity.User{ID: "ALICE", LPAR: "SYS1"}.URI(), must(x509.ParsePKIXPublicKey(must(public, err))).(*ecdsa.PublicKey), time.Now())
	p.Accept(&api.Credential{Authority: authority.Raw, Certificate: own, Endpoints: []string{server.Listener.Addr().String()}})
	path = filepath.Join(t.TempDir(), "alice.toml")
	if err := os.WriteFile(path, must(p.Bytes()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSkewedClocks(t *testing.T) {
	for skew, want := range map[time.Duration]string{
		0:                "the clocks agree",
		5 * time.Minute:  "ahead of this machine's " + setClocks,
		-5 * time.Minute: "behind this machine's " + setClocks,
		time.Hour:        "this machine's clock says",
		-time.Hour:       "by its clock, your certificate has expired or is not valid yet",
	} {
		if got := fmt.Sprint(Examine(t.Context(), keyplex.Config{Profile: skewedNode(t, skew)})); !strings.Contains(got, want) {
			t.Errorf("with a node %v ahead: got %s, want %q", skew, got, want)
		}
	}
}
