// Package signature signs and verifies digests with the keys in rings.
package signature

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/sha256"
	"fmt"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keyring"
	"github.com/keyplex/keyplex/daemon/internal/provider"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Service implements [api.SignatureServiceHandler].
type Service struct {
	Gate     *gate.Gate
	Provider *provider.Provider
}

// GetSigner returns the chain of a key that the caller may sign with.
func (s *Service) GetSigner(ctx context.Context, req *api.GetSignerRequest) (*api.GetSignerResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	ring, member, err := open(view, who, req.GetKey())
	if err != nil {
		return nil, err
	}
	if _, err := ring.Key(member); err != nil {
		return nil, err
	}
	chain, err := ring.Chain(member)
	reply := new(api.GetSignerResponse)
	for _, m := range chain {
		c := m.Wire()
		c.Rings = nil // other rings are not the caller's to list
		reply.Chain = append(reply.Chain, c)
	}
	return reply, err
}

// SignDigests signs every digest or none.
func (s *Service) SignDigests(ctx context.Context, req *api.SignDigestsRequest) (*api.SignDigestsResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	ring, member, err := open(view, who, req.GetKey())
	if err != nil {
		return nil, err
	}
	key, err := ring.Key(member)
	if err != nil {
		return nil, err
	}
	if own := sha256.Sum256(member.Raw); len(req.GetFingerprint()) > 0 && !bytes.Equal(req.GetFingerprint(), own[:]) {
		return nil, codes.Superseded.Because("%s has another certificate than when the signer was made", ring.Name).Try("make the signer again")
	}
	spec := member.PublicKey.Spec()
	algorithm, err := algorithmOf(spec.Type, req.GetHash(), req.GetPss())
	if err := cmp.Or(err, checkCount(len(req.GetDigests())), keyring.CheckStrength(view, who, spec, algorithm.Hash)); err != nil {
		return nil, err
	}
	signatures, ran, err := s.Provider.Sign(ctx, req.GetProvider(), key, algorithm, req.GetDigests()...)
	if err != nil {
		return nil, err
	}
	// A commit costs ten such signatures. Keys that must stay in the token pay it.
	record := s.Gate.Record
	if key.Software {
		record = s.Gate.RecordSoon
	}
	return &api.SignDigestsResponse{Signatures: signatures, Provider: ran}, record(ctx, member.Name.String(), Summary(algorithm, req.GetDigests()))
}

// Summary says in an audit record what was signed: the start of one digest, or
// of the SHA-256 of several.
func Summary(algorithm cert.Algorithm, digests [][]byte) string {
	if len(digests) == 1 {
		return fmt.Sprintf("%s of %.16x", algorithm, digests[0])
	}
	sum := sha256.Sum256(bytes.Join(digests, nil))
	return fmt.Sprintf("%s of %d digests, together %.16x", algorithm, len(digests), sum[:])
}

// VerifyDigests judges each signature. With a public key of its own, the caller needs no authority.
func (s *Service) VerifyDigests(ctx context.Context, req *api.VerifyDigestsRequest) (*api.VerifyDigestsResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	public := cert.PublicKey(req.GetPublicKey())
	if len(public) == 0 {
		_, member, err := open(view, who, req.GetKey())
		if err != nil {
			return nil, err
		}
		public = member.PublicKey
	}
	spec := public.Spec()
	algorithm, err := algorithmOf(spec.Type, req.GetHash(), req.GetPss())
	if err := cmp.Or(err, checkCount(len(req.GetDigests())), keyring.CheckStrength(view, who, spec, algorithm.Hash)); err != nil {
		return nil, err
	}
	if len(req.GetSignatures()) != len(req.GetDigests()) {
		return nil, codes.Invalid.Because("there are %d digests and %d signatures", len(req.GetDigests()), len(req.GetSignatures()))
	}
	claims := make([]provider.Claim, len(req.GetDigests()))
	for i, digest := range req.GetDigests() {
		claims[i] = provider.Claim{Digest: digest, Signature: req.GetSignatures()[i]}
	}
	valid, ran, err := s.Provider.Verify(ctx, req.GetProvider(), public, algorithm, claims...)
	return &api.VerifyDigestsResponse{Valid: valid, Provider: ran}, err
}

func open(r cluster.Reader, who access.Subject, key *api.RingKey) (*keyring.Ring, keyring.Member, error) {
	name, err := keyring.ParseRingName(who, key.GetRing())
	if err != nil {
		return nil, keyring.Member{}, err
	}
	ring, err := keyring.Open(r, who, name)
	if err != nil {
		return nil, keyring.Member{}, err
	}
	member, err := ring.Find(names.CertLabel(key.GetLabel()))
	return ring, member, err
}

func checkCount(n int) error {
	if n < 1 || n > api.MaxDigests {
		return codes.Invalid.Because("a call takes 1 to %d digests, not %d", api.MaxDigests, n).Try("split the batch")
	}
	return nil
}

var hashes = map[api.Hash]crypto.Hash{
	api.Hash_HASH_SHA1: crypto.SHA1, api.Hash_HASH_SHA224: crypto.SHA224, api.Hash_HASH_SHA256: crypto.SHA256,
	api.Hash_HASH_SHA384: crypto.SHA384, api.Hash_HASH_SHA512: crypto.SHA512,
}

func algorithmOf(t cert.KeyType, hash api.Hash, pss bool) (cert.Algorithm, error) {
	algorithm := cert.Algorithm{Scheme: t.Scheme(), Hash: hashes[hash]}
	if pss {
		if algorithm.Scheme = cert.PSS; t != cert.RSA {
			return algorithm, codes.Invalid.Because("PSS is for RSA keys").Try("leave it out")
		}
	}
	return algorithm, nil
}
