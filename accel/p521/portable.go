package p521

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"fmt"
)

// A nonceMode says whether nonces take fresh randomness.
type nonceMode int

const (
	hedged nonceMode = iota

	// deterministic is plain RFC 6979 with SHA-512, for known answers.
	deterministic
)

func signPortably(items []Signing, mode nonceMode) {
	for i := range items {
		item := &items[i]
		if item.Signature, item.Err = (Signature{}), item.check(); item.Err == nil {
			item.Signature, item.Err = item.Key.signPortably(item.Digest, mode)
		}
	}
}

func (k *PrivateKey) signPortably(digest []byte, mode nonceMode) (Signature, error) {
	k.mu.RLock()
	standard := k.standard
	k.mu.RUnlock()
	if standard == nil {
		return Signature{}, errNoPrivateKey
	}

	var der []byte
	var err error
	if mode == deterministic {
		der, err = standard().Sign(nil, digest, crypto.SHA512)
	} else {
		der, err = ecdsa.SignASN1(rand.Reader, standard(), digest)
	}
	if err != nil {
		return Signature{}, fmt.Errorf("p521: %w", err)
	}
	return ParseASN1(der)
}

func verifyPortably(items []Verification) {
	for i := range items {
		item := &items[i]
		if item.Err = item.check(); item.Err == nil {
			item.Err = item.verifyPortably()
		}
	}
}

func (v *Verification) verifyPortably() error {
	if !ecdsa.VerifyASN1(v.Key.standard, v.Digest, v.Signature.ASN1()) {
		return errMismatch
	}
	return nil
}
