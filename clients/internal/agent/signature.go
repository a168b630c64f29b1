package agent

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/asn1"
	"errors"
	"math/big"

	"github.com/cloudflare/circl/sign"

	"github.com/keyplex/keyplex/clients/internal/agent/ck"
	"github.com/keyplex/keyplex/clients/internal/agent/wire"
	"github.com/keyplex/keyplex/protocol/cert"
)

// A signing is a signature mechanism with its parameters and its key.
type signing struct {
	key *object
	// algorithm has no hash if the input will say which it is, or if it takes whole messages.
	algorithm cert.Algorithm
	saltBytes int
}

func planSignature(r wire.Begin, m mechanism, key *object) (operation, error) {
	s := signing{key: key, algorithm: cert.Algorithm{Scheme: m.scheme, Hash: m.hash}}
	if m.scheme == cert.PSS {
		if err := s.readPSS(r); err != nil {
			return operation{}, err
		}
	}
	if r.Kind == wire.Verify {
		return operation{compute: s.verify}, nil
	}
	return operation{traits: wire.Exact, outputBytes: key.public.signatureBytes, compute: s.sign}, nil
}

func (s *signing) readPSS(r wire.Begin) error {
	hash, err := paddingHash(r.Mechanism)
	if err != nil {
		return err
	}
	salt := r.Mechanism.Numbers[2]
	switch {
	case s.algorithm.Hash != 0 && s.algorithm.Hash != hash:
		return refuse(ck.MechanismParamInvalid, "the mechanism has %v, and its parameters %v", s.algorithm.Hash, hash)
	case r.Kind == wire.Sign && salt != uint64(hash.Size()):
		return refuse(ck.MechanismParamInvalid,
			"PSS signs with a salt as long as the hash, %d bytes; in OpenSSL, set rsa_pss_saltlen:digest", hash.Size())
	case salt == 0 || salt > uint64(s.key.public.signatureBytes):
		// To crypto/rsa, a length of zero means any length.
		return refuse(ck.MechanismParamInvalid, "a salt of %d bytes cannot be verified", salt)
	}
	s.algorithm.Hash, s.saltBytes = hash, int(salt)
	return nil
}

func (s signing) sign(ctx context.Context, input, _ []byte) ([]byte, error) {
	algorithm, input, err := s.identify(input)
	if err != nil {
		return nil, err
	}
	signature, err := s.key.private.sign(ctx, algorithm, input)
	if err != nil || algorithm.Scheme != cert.ECDSA {
		return signature, err
	}
	return fullWidth(signature, s.key.public.signatureBytes/2)
}

// identify returns the digest in a mechanism's input, and its hash. A node signs nothing
// without knowing that, since it records it and refuses weak ones.
func (s signing) identify(input []byte) (algorithm cert.Algorithm, digest []byte, err error) {
	algorithm = s.algorithm
	switch {
	case algorithm.Scheme == "":
		return algorithm, input, nil
	case algorithm.Hash != 0:
		return algorithm, input, checkDigest(algorithm.Hash, input)
	case algorithm.Scheme == cert.ECDSA:
		algorithm.Hash, digest, err = asDigest(input, s.key.public.bits)
	default:
		algorithm.Hash, digest, err = parseDigestInfo(input)
	}
	return algorithm, digest, err
}

func checkDigest(hash crypto.Hash, digest []byte) error {
	if len(digest) != hash.Size() {
		return refuse(ck.DataLenRange, "a digest of %v has %d bytes, not %d", hash, hash.Size(), len(digest))
	}
	return nil
}

// asDigest returns a digest that ECDSA on a curve of so many bits signs as it would the input.
// ECDSA reads no more of its input than the curve has bits, and reads that as a number.
func asDigest(input []byte, bits int) (crypto.Hash, []byte, error) {
	for _, f := range hashFamilies {
		if len(input) == f.hash.Size() {
			return f.hash, input, nil
		}
	}
	if 8*len(input) >= bits {
		for _, hash := range []crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512} {
			if 8*hash.Size() >= bits {
				digest := make([]byte, hash.Size())
				copy(digest, input)
				return hash, digest, nil
			}
		}
	}
	return 0, nil, refuse(ck.DataLenRange,
		"CKM_ECDSA signs a digest of SHA-1 or SHA-2, and none has %d bytes; use CKM_ECDSA_SHA256", len(input))
}

// digestInfoPrefixes are those of RFC 8017, section 9.2.
var digestInfoPrefixes = map[crypto.Hash]string{
	crypto.SHA1:   "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14",
	crypto.SHA224: "\x30\x2d\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x04\x05\x00\x04\x1c",
	crypto.SHA256: "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20",
	crypto.SHA384: "\x30\x41\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x02\x05\x00\x04\x30",
	crypto.SHA512: "\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40",
}

func parseDigestInfo(input []byte) (crypto.Hash, []byte, error) {
	for hash, prefix := range digestInfoPrefixes {
		digest, found := bytes.CutPrefix(input, []byte(prefix))
		if found && len(digest) == hash.Size() {
			return hash, digest, nil
		}
	}
	return 0, nil, refuse(ck.DataInvalid,
		"CKM_RSA_PKCS signs only a DigestInfo of SHA-1 or SHA-2; use CKM_SHA256_RSA_PKCS")
}

// fullWidth turns an ECDSA signature in ASN.1 into r and s, of so many bytes each.
func fullWidth(der []byte, width int) ([]byte, error) {
	var signature struct{ R, S *big.Int }
	_, err := asn1.Unmarshal(der, &signature)
	if err != nil || signature.R.BitLen() > 8*width || signature.S.BitLen() > 8*width {
		return nil, errors.New("the node's signature is not one of the key's curve")
	}
	out := make([]byte, 2*width)
	signature.R.FillBytes(out[:width])
	signature.S.FillBytes(out[width:])
	return out, nil
}

// verify needs no secret, and so no node.
func (s signing) verify(_ context.Context, input, signature []byte) ([]byte, error) {
	if len(signature) != s.key.public.signatureBytes {
		return nil, ck.SignatureLenRange
	}
	var valid bool
	switch public := s.key.public.parsed.(type) {
	case *rsa.PublicKey:
		valid = s.verifyRSA(public, input, signature) == nil
	case *ecdsa.PublicKey:
		half := len(signature) / 2
		valid = ecdsa.Verify(
			public, input, new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:]),
		)
	case ed25519.PublicKey:
		valid = ed25519.Verify(public, input, signature)
	case sign.PublicKey:
		valid = public.Scheme().Verify(public, input, signature, nil)
	}
	if !valid {
		return nil, ck.SignatureInvalid
	}
	return nil, nil
}

func (s signing) verifyRSA(public *rsa.PublicKey, input, signature []byte) error {
	if s.algorithm.Scheme == cert.PSS {
		return rsa.VerifyPSS(public, s.algorithm.Hash, input, signature, &rsa.PSSOptions{SaltLength: s.saltBytes})
	}
	return rsa.VerifyPKCS1v15(public, s.algorithm.Hash, input, signature)
}

func planHMAC(kind wire.Kind, hash crypto.Hash, key secretKey) operation {
	if kind == wire.Sign {
		mac := func(ctx context.Context, message, _ []byte) ([]byte, error) { return key.mac(ctx, hash, message) }
		return operation{traits: wire.Exact, outputBytes: hash.Size(), compute: mac}
	}
	return operation{compute: func(ctx context.Context, message, mac []byte) ([]byte, error) {
		if len(mac) != hash.Size() {
			return nil, ck.SignatureLenRange
		}
		valid, err := key.verifyMAC(ctx, hash, message, mac)
		if err == nil && !valid {
			return nil, ck.SignatureInvalid
		}
		return nil, err
	}}
}
