package hsm

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha1" // the only OAEP hash of some tokens; OAEP does not need it to resist collisions
	_ "crypto/sha512"

	"github.com/miekg/pkcs11"
)

// An oaepHash is a hash for RSA-OAEP and its mask generation.
type oaepHash struct {
	id          uint8 // sent between nodes
	hash        crypto.Hash
	digest, mgf uint
}

// oaepHashes has the best first.
var oaepHashes = []oaepHash{
	{4, crypto.SHA512, pkcs11.CKM_SHA512, pkcs11.CKG_MGF1_SHA512},
	{3, crypto.SHA384, pkcs11.CKM_SHA384, pkcs11.CKG_MGF1_SHA384},
	{2, crypto.SHA256, pkcs11.CKM_SHA256, pkcs11.CKG_MGF1_SHA256},
	{1, crypto.SHA1, pkcs11.CKM_SHA_1, pkcs11.CKG_MGF1_SHA1},
}

func (h oaepHash) mechanism() []*pkcs11.Mechanism {
	parameters := pkcs11.NewOAEPParams(h.digest, h.mgf, pkcs11.CKZ_DATA_SPECIFIED, nil)
	return []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_RSA_PKCS_OAEP, parameters)}
}

// testOAEP has the token unwrap a known key. PKCS#11 has no way to ask which
// hashes a token takes.
func (s *session) testOAEP(h oaepHash, pub *rsa.PublicKey, private pkcs11.ObjectHandle) error {
	blob, err := rsa.EncryptOAEP(h.hash.New(), rand.Reader, pub, knownDataKey, nil)
	if err != nil {
		return err
	}
	key, err := s.unwrap(h.mechanism(), private, blob, dataKey)
	if err != nil {
		return err
	}
	check, err := s.checkValue(key)
	if err == nil && check != knownWrapped.Check {
		return errWrongAnswer
	}
	return err
}
