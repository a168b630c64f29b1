package system

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ovh/kmip-go"
	"github.com/ovh/kmip-go/payloads"

	"github.com/keyplex/keyplex/bench/internal/appliance"
	"github.com/keyplex/keyplex/bench/internal/rig"
)

// kmipStage is a node with a KMIP port.
type kmipStage struct{ *stage }

func (s kmipStage) tls(profile string) *tls.Config {
	config, err := appliance.TLS(profile)
	s.must(err)
	return config
}

// try connects and asks one question, since TLS 1.3 tells of a refused certificate only then.
func (s kmipStage) try(config *tls.Config) (*appliance.Client, error) {
	client, err := appliance.Dial(s.ctx, s.Nodes[0].KMIPAddress(), config)
	if err != nil {
		return nil, err
	}
	s.t.Cleanup(func() { client.Close() })
	return client, errOf(client.Batch(new(payloads.DiscoverVersionsRequestPayload)))
}

func (s kmipStage) dial(config *tls.Config) *appliance.Client {
	s.t.Helper()
	client, err := s.try(config)
	s.must(err)
	return client
}

func (s kmipStage) create(client *appliance.Client, attributes ...kmip.Attribute) (id string, value []byte) {
	s.t.Helper()
	made, err := appliance.Call[*payloads.CreateResponsePayload](client, appliance.CreateAES(attributes...))
	s.must(err)
	value, err = client.Key(made.UniqueIdentifier)
	s.must(err)
	return made.UniqueIdentifier, value
}

// command runs keyplex under a profile, with a word on its standard input.
func (s kmipStage) command(profile, line string) (string, error) {
	var out bytes.Buffer
	cmd := rig.Command(s.ctx, programs.Client, strings.Fields(line)...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), "KEYPLEX_PROFILE="+profile)
	cmd.Stdin, cmd.Stdout = strings.NewReader("word"), &out
	err := rig.Run(cmd)
	return out.String(), err
}

// admin runs keyplex as ADMIN, and checks that it says some phrases.
func (s kmipStage) admin(line string, phrases ...string) string {
	s.t.Helper()
	out, err := s.command(s.Profile(), line)
	s.must(err)
	s.says(out, phrases...)
	return out
}

func TestKMIPObjectsAreKeys(t *testing.T) {
	t.Parallel()
	s := kmipStage{newStage(t, rig.Options{Nodes: 1, KMIP: true})}
	profile := s.enroll("DB")
	config := s.tls(profile)
	client := s.dial(config)
	id, value := s.create(client, appliance.Name("orders"))
	password := &kmip.OpaqueObject{OpaqueDataType: 0x80000000, OpaqueDataValue: []byte("a password")}
	opaque, err := appliance.Call[*payloads.RegisterResponsePayload](client,
		&payloads.RegisterRequestPayload{ObjectType: password.ObjectType(), Object: password})
	s.must(err)
	s.admin("key list --all", "kmip/DB/orders", "secret")

	// Its state binds the other interfaces, and theirs binds KMIP.
	const encrypt = "crypto encrypt --key kmip/DB/orders - -"
	s.failed(errOf(s.command(profile, encrypt)), "has not been activated")
	s.admin("key show kmip/DB/orders", "restricted", "has not been activated")
	s.must(errOf(client.Batch(&payloads.ActivateRequestPayload{UniqueIdentifier: id})))
	s.must(errOf(s.command(profile, encrypt)))
	s.failed(errOf(s.command(profile, "key rotate kmip/DB/orders")), "one value for ever")
	s.admin("key disable kmip/DB/orders")
	s.failed(errOf(client.Key(id)), "PermissionDenied", "is disabled")
	s.admin("key enable kmip/DB/orders")
	reason := kmip.RevocationReason{RevocationReasonCode: kmip.RevocationReasonCodeSuperseded}
	s.must(errOf(client.Batch(&payloads.RevokeRequestPayload{UniqueIdentifier: id, RevocationReason: reason})))
	s.failed(errOf(s.command(profile, encrypt)), "may only decrypt")

	s.must(errOf(client.Batch(&payloads.DestroyRequestPayload{UniqueIdentifier: id})))
	s.failed(errOf(client.Key(id)), "ItemNotFound", "keyplex key undelete kmip/DB/orders")
	s.admin("key undelete kmip/DB/orders")
	s.admin("audit list", "KmipCreate", "KmipGet", "KmipDestroy", "id="+id)
	page, err := http.Get("http://" + s.Nodes[0].Web() + "/metrics")
	s.must(err)
	defer page.Body.Close()
	metrics, err := io.ReadAll(page.Body)
	s.must(err)
	s.says(string(metrics), `keyplex_request_duration_seconds_count{method="Create",service="kmip"} 1`)

	s.must(errOf(s.ChangeMasterKey(s.ctx)))
	s.admin("backup all.backup")
	s.must(s.LoseAll())
	s.must(s.Restore(s.ctx, filepath.Join(s.dir, "all.backup")))
	client = s.dial(config)
	found, err := client.Locate("orders")
	s.must(err)
	restored, err := client.Key(id)
	s.must(err)
	got, err := appliance.Call[*payloads.GetResponsePayload](client,
		&payloads.GetRequestPayload{UniqueIdentifier: opaque.UniqueIdentifier})
	s.must(err)
	text := string(got.Object.(*kmip.OpaqueObject).OpaqueDataValue)
	if len(found) != 1 || found[0] != id || !bytes.Equal(restored, value) || text != "a password" {
		t.Errorf("after a restore the name gives %q, or a value is another", found)
	}

	// Unless it is asked to, the port is as strict as the API's.
	config.MaxVersion = tls.VersionTLS12
	s.failed(errOf(s.try(config)), "protocol version")
	s.failed(errOf(s.try(&tls.Config{RootCAs: config.RootCAs})), "certificate required")
}

// ownCertificate returns a certificate such as an appliance makes for itself, and writes it to a file.
func (s kmipStage) ownCertificate(file string) tls.Certificate {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	s.must(err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "ADMIN"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	s.must(err)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	s.must(os.WriteFile(filepath.Join(s.dir, file), text, 0o600))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
}

func TestKMIPForAnOldAppliance(t *testing.T) {
	t.Parallel()
	settings := "kmip.tls12 = true\nkmip.rsa_certificate = true"
	s := kmipStage{newStage(t, rig.Options{Nodes: 1, KMIP: true, KMIPSettings: settings})}
	admin := s.tls(s.Profile())
	s.eventually(func() error { return errOf(s.try(admin)) }) // once the node has made its certificate
	own := s.ownCertificate("array.pem")
	config := &tls.Config{
		RootCAs: admin.RootCAs, Certificates: []tls.Certificate{own},
		MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384},
	}
	s.failed(errOf(s.try(config)), "bad certificate")
	s.admin("audit list", "KmipConnect", fmt.Sprintf("%x", sha256.Sum256(own.Certificate[0])))

	s.enroll("ARRAY")
	s.admin("credential trust ARRAY --cert array.pem")
	client := s.dial(config)
	client.Version = kmip.V1_0
	id, _ := s.create(client, appliance.Name("pool"))
	s.admin("key show kmip/ARRAY/pool")

	// The API's port takes neither that version nor that certificate.
	old := admin.Clone()
	old.MaxVersion = tls.VersionTLS12
	s.failed(errOf(appliance.Dial(s.ctx, s.Nodes[0].Address, old)), "protocol version")
	foreign := admin.Clone()
	foreign.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil }
	api, err := appliance.Dial(s.ctx, s.Nodes[0].Address, foreign)
	s.must(err)
	defer api.Close()
	s.failed(errOf(api.Read(make([]byte, 1))), "remote error")

	// Another client's Get waits for an approval, and the maker's does not.
	replica := s.dial(s.tls(s.enroll("REPLICA")))
	s.admin("key grant kmip/ARRAY/* REPLICA --allow export")
	s.must(errOf(replica.Key(id)))
	credential := regexp.MustCompile(`(?m)^(\S+) .*appliance`).FindStringSubmatch(s.admin("credential list"))
	if credential == nil {
		t.Fatal("keyplex credential list does not have the appliance")
	}
	s.admin("user enroll SECOND --special --out second.toml")
	s.must(errOf(s.command(filepath.Join(s.dir, "second.toml"), "profile claim")))
	s.admin("setting approvals 2")
	s.failed(errOf(replica.Key(id)), "PermissionDenied", "approval")
	s.must(errOf(client.Key(id)))

	s.admin("credential revoke " + credential[1])
	s.failed(errOf(client.Key(id)), "AuthenticationNotSuccessful")
	s.failed(errOf(client.Read(make([]byte, 1))), "EOF")
}
