package trail

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Seal is the audit key's signature over the chain up to one record.
type Seal struct {
	Through   uint64    `json:"through"`
	Hash      Hash      `json:"hash"`
	Time      time.Time `json:"time"`
	Signature []byte    `json:"signature"`
}

// SealOf returns the seal in a message.
func SealOf(s *api.AuditSeal) Seal {
	return Seal{s.GetThrough(), HashOf(s.GetHash()), timeOf(s.GetUnixMicros()), s.GetSignature()}
}

// Digest returns what is signed: SHA-256("keyplex audit seal 1" || hash || through || time).
func (s Seal) Digest() []byte {
	return digest(slices.Concat([]byte("keyplex audit seal 1"), s.Hash[:]), s.Through, uint64(s.Time.UnixMicro()))
}

// Manifest is the audit key's statement of what one export holds.
type Manifest struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
	// Previous and Hash are the chain before First and after Last.
	Previous Hash `json:"previous"`
	Hash     Hash `json:"hash"`
	// LostFrom, if not zero, says that the records from it up to First were
	// dropped before anyone had exported them.
	LostFrom  uint64    `json:"lost_from"`
	Time      time.Time `json:"time"`
	Signature []byte    `json:"signature"`
	// Certificate is that of the audit key, issued by Authority. Both are in DER.
	Certificate []byte `json:"certificate"`
	Authority   []byte `json:"authority"`
}

// ManifestOf returns the manifest in a message.
func ManifestOf(m *api.AuditManifest) Manifest {
	return Manifest{
		First: m.GetFirst(), Last: m.GetLast(), Previous: HashOf(m.GetPrevious()), Hash: HashOf(m.GetHash()), LostFrom: m.GetLostFrom(),
		Time: timeOf(m.GetUnixMicros()), Signature: m.GetSignature(), Certificate: m.GetCertificate(), Authority: m.GetAuthority(),
	}
}

// Digest returns what is signed:
// SHA-256("keyplex audit export 1" || previous || hash || first || last || lost from || time).
func (m Manifest) Digest() []byte {
	return digest(slices.Concat([]byte("keyplex audit export 1"), m.Previous[:], m.Hash[:]), m.First, m.Last, m.LostFrom, uint64(m.Time.UnixMicro()))
}

func digest(start []byte, numbers ...uint64) []byte {
	sum := sha256.Sum256(appendNumbers(start, numbers...))
	return sum[:]
}

// authenticate returns the audit key, if the cluster certified it and it signed m.
func (m Manifest) authenticate(cluster identity.Fingerprint) (*ecdsa.PublicKey, error) {
	if own := identity.FingerprintOf(m.Authority); own != cluster {
		return nil, fmt.Errorf("it is from cluster %x, not %x", own[:8], cluster[:8])
	}
	authority, err := x509.ParseCertificate(m.Authority)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(m.Certificate)
	if err != nil || certificate.CheckSignatureFrom(authority) != nil || !identity.IsAuditKey(certificate) {
		return nil, errors.New("its certificate is not that of the cluster's audit key")
	}
	key, ok := certificate.PublicKey.(*ecdsa.PublicKey)
	if !ok || !ecdsa.VerifyASN1(key, m.Digest(), m.Signature) {
		return nil, errors.New("its manifest has been altered")
	}
	return key, nil
}
