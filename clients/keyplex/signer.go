package keyplex

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"io"
	"slices"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Provider is where an operation runs. Empty leaves that to the key's
// protection and the node's setting.
type Provider string

// The providers.
const (
	OnToken       Provider = "token"
	OnAccelerator Provider = "accelerator"
)

var providers = vocabulary[Provider, api.Provider]{"provider", map[api.Provider]Provider{
	api.Provider_PROVIDER_UNSPECIFIED: "", api.Provider_PROVIDER_TOKEN: OnToken, api.Provider_PROVIDER_ACCELERATOR: OnAccelerator,
}}

// RingKey is a key in a ring.
type RingKey struct {
	Ring RingName
	// Label is that of its certificate. Empty means the ring's default.
	Label    names.CertLabel
	Provider Provider
}

func (k RingKey) wire() *api.RingKey {
	return &api.RingKey{Ring: k.Ring.wire(), Label: string(k.Label)}
}

// Signer is a ring's key as a [crypto.Signer]. It is safe for concurrent use.
// If the ring comes to hold another certificate, it fails with [codes.Superseded].
type Signer struct {
	// Chain is the key's certificate, and then its issuers as far as the ring has them.
	Chain []Certificate

	client *Client
	ctx    context.Context // crypto.Signer has no other place for one
	key    RingKey
	public cert.PublicKey
}

// Signer checks that the user may sign with a key. Its Sign works for as long as ctx lasts.
func (c *Client) Signer(ctx context.Context, key RingKey) (*Signer, error) {
	reply, err := c.link.Signatures.GetSigner(ctx, &api.GetSignerRequest{Key: key.wire()})
	if err != nil {
		return nil, err
	}
	s := &Signer{Chain: convert(reply.GetChain(), certificateOf), client: c, ctx: ctx, key: key}
	if len(s.Chain) == 0 {
		return nil, codes.Internal.Because("the cluster described no certificate")
	}
	own, err := cert.Parse(s.Chain[0].DER)
	if err != nil {
		return nil, err
	}
	s.public = own.PublicKey
	return s, nil
}

// Public returns the key as crypto/x509 does, or if that cannot, as a [cert.PublicKey].
func (s *Signer) Public() crypto.PublicKey {
	if public, err := x509.ParsePKIXPublicKey(s.public); err == nil {
		return public
	}
	return s.public
}

// Sign signs one digest. ECDSA and DSA signatures are in ASN.1. RSA uses
// PKCS #1 v1.5, or given [*rsa.PSSOptions], PSS with a salt as long as the hash.
func (s *Signer) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	signatures, err := s.SignBatch(s.ctx, [][]byte{digest}, opts)
	if err != nil {
		return nil, err
	}
	return signatures[0], nil
}

// SignBatch signs any number of digests, much faster than one by one.
func (s *Signer) SignBatch(ctx context.Context, digests [][]byte, opts crypto.SignerOpts) (signatures [][]byte, err error) {
	how, err := schemeOf(opts, digests, s.key.Provider)
	if err != nil {
		return nil, err
	}
	// The slow kinds of key would otherwise run into the time limit of a call.
	size := api.MaxDigests
	if own := s.Chain[0]; own.Protection == ProtectToken || s.key.Provider == OnToken || !own.Key.Type.Elliptic() {
		size /= 16
	}
	for batch := range slices.Chunk(digests, size) {
		reply, err := s.client.link.Signatures.SignDigests(ctx, &api.SignDigestsRequest{
			Key: s.key.wire(), Fingerprint: s.Chain[0].Fingerprint, Hash: how.hash, Pss: how.pss, Provider: how.provider, Digests: batch,
		})
		if err := answered(len(reply.GetSignatures()), len(batch), err); err != nil {
			return nil, err
		}
		signatures = append(signatures, reply.GetSignatures()...)
	}
	return signatures, nil
}

// Claim is a signature, and the digest that it is said to sign.
type Claim struct{ Digest, Signature []byte }

// Verify judges each claim under a ring's key, which takes only the authority to read the ring.
func (c *Client) Verify(ctx context.Context, key RingKey, opts crypto.SignerOpts, claims ...Claim) (valid []bool, err error) {
	return c.verify(ctx, &api.VerifyDigestsRequest{Signer: &api.VerifyDigestsRequest_Key{Key: key.wire()}}, key.Provider, opts, claims)
}

// VerifyWith judges each claim under a public key, which takes no authority.
func (c *Client) VerifyWith(ctx context.Context, key cert.PublicKey, p Provider, opts crypto.SignerOpts, claims ...Claim) (valid []bool, err error) {
	return c.verify(ctx, &api.VerifyDigestsRequest{Signer: &api.VerifyDigestsRequest_PublicKey{PublicKey: key}}, p, opts, claims)
}

func (c *Client) verify(ctx context.Context, request *api.VerifyDigestsRequest, p Provider, opts crypto.SignerOpts, claims []Claim) (valid []bool, err error) {
	digestOf := func(c Claim) []byte { return c.Digest }
	how, err := schemeOf(opts, convert(claims, digestOf), p)
	if err != nil {
		return nil, err
	}
	request.Hash, request.Pss, request.Provider = how.hash, how.pss, how.provider
	for batch := range slices.Chunk(claims, api.MaxDigests/4) { // RSA's signatures are long
		request.Digests, request.Signatures = convert(batch, digestOf), convert(batch, func(c Claim) []byte { return c.Signature })
		reply, err := c.link.Signatures.VerifyDigests(ctx, request)
		if err := answered(len(reply.GetValid()), len(batch), err); err != nil {
			return nil, err
		}
		valid = append(valid, reply.GetValid()...)
	}
	return valid, nil
}

func answered(got, want int, err error) error {
	if err == nil && got != want {
		return codes.Internal.Because("the cluster gave %d answers for %d digests", got, want)
	}
	return err
}

type scheme struct {
	hash     api.Hash
	pss      bool
	provider api.Provider
}

var hashes = map[crypto.Hash]api.Hash{
	crypto.SHA1: api.Hash_HASH_SHA1, crypto.SHA224: api.Hash_HASH_SHA224, crypto.SHA256: api.Hash_HASH_SHA256,
	crypto.SHA384: api.Hash_HASH_SHA384, crypto.SHA512: api.Hash_HASH_SHA512,
}

// schemeOf takes the hash from the digests' length if opts is nil, as some callers of ECDSA leave it.
func schemeOf(opts crypto.SignerOpts, digests [][]byte, p Provider) (s scheme, err error) {
	for hash, number := range hashes {
		if opts != nil && opts.HashFunc() == hash || opts == nil && len(digests) > 0 && len(digests[0]) == hash.Size() {
			s.hash = number
		}
	}
	pss, _ := opts.(*rsa.PSSOptions)
	switch s.pss = pss != nil; {
	case s.hash == api.Hash_HASH_UNSPECIFIED:
		return s, codes.Invalid.Because("the hash is not one of SHA-1 and SHA-2").Try("use SHA-256, SHA-384 or SHA-512")
	case s.pss && pss.SaltLength > 0 && pss.SaltLength != pss.Hash.Size():
		return s, codes.Unsupported.Because("the salt of PSS is as long as the hash").Try("use rsa.PSSSaltLengthEqualsHash")
	}
	s.provider, err = providers.number(p)
	return s, err
}
