package system

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/appkeys"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/qc3"
	"github.com/keyplex/keyplex/protocol/trail"
)

// madeWith is what one version of a key has made.
type madeWith struct {
	key            appkeys.Key
	ciphertext     []byte
	signature, mac appkeys.Proof
}

var appMessage = []byte("a message")

func (s *stage) useAppKey(key appkeys.Key, info appkeys.Info) (made madeWith) {
	var err error
	made.key = key
	if info.Usages.Has(appkey.Encrypt) {
		made.ciphertext, err = key.Encrypt(s.ctx, appMessage, appkeys.Binding{})
		s.must(err)
	}
	if info.Usages.Has(appkey.Sign) {
		made.signature, err = key.Sign(s.ctx, appMessage, appkeys.Scheme{})
		s.must(err)
	}
	made.mac, err = key.HMAC(s.ctx, appMessage, 0)
	s.must(err)
	return made
}

func (s *stage) checkMade(made madeWith) {
	if made.ciphertext != nil {
		plaintext, err := made.key.Decrypt(s.ctx, made.ciphertext, appkeys.Binding{})
		if s.must(err); !bytes.Equal(plaintext, appMessage) {
			s.t.Errorf("decrypted to %q", plaintext)
		}
	}
	if made.signature.Bytes != nil {
		s.must(made.key.Verify(s.ctx, appMessage, made.signature, appkeys.Scheme{}))
		s.must(made.key.Verify(s.ctx, appMessage, appkeys.Proof{Bytes: made.signature.Bytes}, appkeys.Scheme{}))
	}
	s.must(made.key.VerifyHMAC(s.ctx, appMessage, made.mac, 0))
}

func TestAppKeysOutliveRotationsAMasterKeyAndARestore(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	var all []madeWith
	for keyType, protection := range map[appkey.Type]keyplex.Protection{
		appkey.AES256GCM: keyplex.ProtectToken, appkey.AES128GCM: "", appkey.HMAC: keyplex.ProtectToken,
		appkey.ECDSAP256: "", appkey.ECDSAP384: keyplex.ProtectToken, appkey.ECDSAP521: "",
		appkey.RSA2048: "", appkey.Ed25519: "", appkey.MLDSA65: "",
	} {
		key := appkeys.Named(s.Admin, appkey.Name(keyType))
		info, err := key.Create(s.ctx, keyType, appkeys.Settings{Protection: protection})
		s.must(err)
		for range 12 {
			all = append(all, s.useAppKey(key, info))
			s.must(errOf(key.Rotate(s.ctx)))
		}
	}

	stored, gcm := qc3.Label("RELEASED"), qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.GCM, IV: noise(1, 12)}
	s.must(errOf(s.Admin.Crypto().ImportStoredKey(s.ctx, stored, qc3.KeyAES, noise(2, 32), qc3.ForData, "")))
	released, err := s.Admin.Crypto().Encrypt(s.ctx, gcm, stored, appMessage)
	s.must(err)
	s.must(errOf(appkeys.Named(s.Admin, appkey.Name(stored)).Rotate(s.ctx)))

	parts, err := s.ChangeMasterKey(s.ctx)
	s.must(err)
	backup := filepath.Join(s.t.TempDir(), "backup")
	s.must(s.RunClient(s.ctx, "backup", backup))
	s.must(s.Nodes[0].Blank())
	s.must(s.restore(s.Nodes[0], backup, parts))
	s.restart(s.Nodes[0])

	for _, made := range all {
		s.checkMade(made)
	}
	opened, err := s.Admin.Crypto().Decrypt(s.ctx, gcm, stored, released.Bytes)
	if s.must(err); !bytes.Equal(opened.Bytes, appMessage) {
		t.Errorf("the stored key's first version decrypts to %q", opened.Bytes)
	}
}

func TestAppKeysSignTokensAndCertificates(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	for keyType, algorithm := range map[appkey.Type]jose.SignatureAlgorithm{
		appkey.ECDSAP256: jose.ES256, appkey.ECDSAP384: jose.ES384, appkey.ECDSAP521: jose.ES512,
		appkey.RSA2048: jose.RS256, appkey.RSA3072: jose.PS256, appkey.Ed25519: jose.EdDSA,
	} {
		key := appkeys.Named(s.Admin, appkey.Name(keyType))
		s.must(errOf(key.Create(s.ctx, keyType, appkeys.Settings{})))
		signer, err := key.Signer(s.ctx)
		s.must(err)

		encode := base64.RawURLEncoding.EncodeToString
		signed := encode(fmt.Appendf(nil, `{"alg":%q,"kid":"%s:1"}`, algorithm, keyType)) + "." + encode([]byte(`{"sub":"me"}`))
		signature, err := key.Sign(s.ctx, []byte(signed), appkeys.Scheme{JOSE: true, PSS: algorithm == jose.PS256})
		s.must(err)
		if keyType != appkey.RSA3072 { // which is slow to make
			s.must(errOf(key.Rotate(s.ctx)))
		}
		text, err := key.KeySet(s.ctx)
		s.must(err)
		var set jose.JSONWebKeySet
		s.must(json.Unmarshal(text, &set))
		token, err := jose.ParseSignedCompact(signed+"."+encode(signature.Bytes), []jose.SignatureAlgorithm{algorithm})
		s.must(err)
		s.must(errOf(token.Verify(set)))

		// The signer stays with its version.
		template := &x509.Certificate{IsCA: true, BasicConstraintsValid: true}
		if _, isRSA := signer.Public().(*rsa.PublicKey); isRSA {
			template.SignatureAlgorithm = x509.SHA384WithRSAPSS
		}
		der, err := x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
		s.must(err)
		certificate, err := x509.ParseCertificate(der)
		s.must(err)
		s.must(certificate.CheckSignatureFrom(certificate))
	}
}

func TestABatchHasAResultForEachItem(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	key := appkeys.Named(s.Admin, "orders")
	s.must(errOf(key.Create(s.ctx, appkey.AES256GCM, appkeys.Settings{})))
	items := []appkeys.Item{{Data: appMessage}, {Data: nil}, {Data: appMessage, Binding: appkeys.Binding{AssociatedData: []byte("7")}}}
	sealed, err := key.EncryptEach(s.ctx, items)
	s.must(err)
	s.must(errOf(key.Rotate(s.ctx)))
	for i := range items {
		items[i] = appkeys.Item{Data: sealed[i].Value}
	}
	opened, err := key.DecryptEach(s.ctx, items)
	s.must(errors.Join(err, opened[0].Err, opened[1].Err))
	s.refused(opened[2].Err, codes.Invalid, "associated data")
	if !bytes.Equal(opened[0].Value, appMessage) || len(opened[1].Value)+len(opened[2].Value) > 0 {
		t.Errorf("got %q", opened)
	}

	macs, err := key.HMACEach(s.ctx, [][]byte{appMessage}, crypto.SHA512)
	s.must(err)
	verdicts, err := key.VerifyHMACEach(s.ctx, []appkeys.Claim{{Input: appMessage, Proof: macs[0].Value}, {Proof: macs[0].Value}}, crypto.SHA512)
	if s.must(err); !verdicts[0].Value || verdicts[1].Value {
		t.Errorf("got %v", verdicts)
	}
}

func TestAppKeysManual(t *testing.T) {
	t.Parallel()
	if out := followManual(t, "appkeys.md"); strings.Count(out, "\nrefused") != 1 || !strings.Contains(out, "\n4111 1111") {
		t.Errorf("the producer was not refused, or nothing was decrypted:\n%s", out)
	}
}

func TestCallsThatShareARequestStayApart(t *testing.T) {
	t.Parallel()
	const callers, rounds = 16, 20
	s := newStage(t, rig.Options{Nodes: 1})
	key := appkeys.Named(s.Admin, "orders")
	s.must(errOf(key.Create(s.ctx, appkey.AES256GCM, appkeys.Settings{})))
	var crowd errgroup.Group
	for caller := range callers {
		crowd.Go(func() error {
			for round := range rounds {
				message := fmt.Appendf(nil, "%d %d", caller, round)
				binding := appkeys.Binding{AssociatedData: message}
				ciphertext, err := key.Encrypt(s.ctx, message, binding)
				if err != nil {
					return err
				}
				if round == caller {
					if _, err := key.Decrypt(s.ctx, ciphertext, appkeys.Binding{}); !errors.Is(err, codes.Invalid) {
						return fmt.Errorf("without its associated data it gives %w", err)
					}
				}
				if got, err := key.Decrypt(s.ctx, ciphertext, binding); err != nil || !bytes.Equal(got, message) {
					return fmt.Errorf("%q came back as %q: %w", message, got, err)
				}
			}
			return nil
		})
	}
	s.must(crowd.Wait())

	seen := map[trail.Action]bool{}
	for record, err := range s.Admin.Audit(s.ctx, keyplex.AuditQuery{Text: "orders"}) {
		s.must(err)
		seen[record.Action] = true
	}
	if !seen["Encrypt"] || !seen["Decrypt"] || seen["Batch"] {
		t.Errorf("the trail has the actions %v", seen)
	}
}
