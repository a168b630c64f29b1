package keyplex

import (
	"bytes"
	"context"

	"github.com/keyplex/keyplex/clients/internal/link"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// Crypto is the general crypto service, with the calls of IBM i's Cryptographic
// Services (Qc3). Package qc3 describes its algorithms and keys.
//
// A call takes up to 1 MiB, in one slice or several, and goes to whichever node
// answers. Longer data needs [Crypto.EncryptStream], or the contexts of a
// [CryptoJob]. A refusal has IBM's message ID as its code.
type Crypto struct {
	link    *link.Link
	service wire.CryptoServiceClient
	stored  wire.StoredKeyServiceClient
	site    *wire.Site
}

// Crypto returns the service, on any provider. It is safe for concurrent use,
// and worth keeping.
func (c *Client) Crypto() Crypto {
	return Crypto{link: c.link, service: link.Service(c.link, wire.NewCryptoServiceClient), stored: link.Service(c.link, wire.NewStoredKeyServiceClient)}
}

// On returns the service on one provider, and perhaps one device. What that
// cannot do fails with [codes.NotOnProvider].
func (c Crypto) On(site qc3.Site) Crypto {
	c.site = &wire.Site{Provider: site.Provider, Device: site.Device}
	return c
}

// CryptoResult is what an operation gave, and where it ran.
type CryptoResult struct {
	Bytes []byte
	Site  qc3.Site
}

type cryptoReply interface {
	GetData() []byte
	GetSite() *wire.Site
}

func resultOf[Reply cryptoReply](reply Reply, err error) (CryptoResult, error) {
	return CryptoResult{reply.GetData(), siteOf(reply.GetSite())}, err
}

func siteOf(s *wire.Site) qc3.Site { return qc3.Site{Provider: s.GetProvider(), Device: s.GetDevice()} }

// described lets a description be left out.
func described[Wire any](d interface{ Wire() *Wire }) *Wire {
	if d == nil {
		return nil
	}
	return d.Wire()
}

// gather is IBM's DATA0200. It cuts data that is far too long down to what the
// node will read, and refuse with the right code.
func gather(parts [][]byte) (data []byte) {
	if len(parts) == 1 {
		data = parts[0]
	} else {
		data = bytes.Join(parts, nil)
	}
	return data[:min(len(data), wire.MaxCipherBytes+1)]
}

// Ping makes a call that does nothing.
func (c Crypto) Ping(ctx context.Context) error {
	_, err := c.service.Ping(ctx, &wire.PingRequest{})
	return err
}

// Encrypt is Qc3EncryptData.
func (c Crypto) Encrypt(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (CryptoResult, error) {
	return c.EncryptBits(ctx, a, k, gather(data), 0)
}

// EncryptBits is Encrypt for the leftmost bits of data, in the mode CFB1. Zero means all.
func (c Crypto) EncryptBits(ctx context.Context, a qc3.Algorithm, k qc3.Key, data []byte, bits int) (CryptoResult, error) {
	return resultOf(c.service.Encrypt(ctx, &wire.EncryptRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: data, Bits: qc3.Count(bits)}))
}

// Decrypt is Qc3DecryptData. In GCM it gives nothing before the final call, and
// then only what is authentic. If you pass on to others whether the padding of
// CBC was valid, they can decrypt too.
func (c Crypto) Decrypt(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (CryptoResult, error) {
	return c.DecryptBits(ctx, a, k, gather(data), 0)
}

// DecryptBits is the inverse of [Crypto.EncryptBits].
func (c Crypto) DecryptBits(ctx context.Context, a qc3.Algorithm, k qc3.Key, data []byte, bits int) (CryptoResult, error) {
	return resultOf(c.service.Decrypt(ctx, &wire.DecryptRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: data, Bits: qc3.Count(bits)}))
}

// Translate is Qc3TranslateData: it moves data, or a wrapped key, from one
// encryption to another, and the caller never sees it.
func (c Crypto) Translate(ctx context.Context, from, to qc3.Encryption, data ...[]byte) (CryptoResult, error) {
	return resultOf(c.service.Translate(ctx, &wire.TranslateRequest{From: from.Wire(), To: to.Wire(), Site: c.site, Data: gather(data)}))
}

// Hash is Qc3CalculateHash.
func (c Crypto) Hash(ctx context.Context, a qc3.Algorithm, data ...[]byte) (CryptoResult, error) {
	return resultOf(c.service.CalculateHash(ctx, &wire.CalculateHashRequest{Algorithm: described(a), Site: c.site, Data: gather(data)}))
}

// HMAC is Qc3CalculateHMAC.
func (c Crypto) HMAC(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (CryptoResult, error) {
	return resultOf(c.service.CalculateHMAC(ctx, &wire.CalculateHMACRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: gather(data)}))
}

// MAC is Qc3CalculateMAC. It is CBC-MAC, which can be forged unless all of a
// key's messages have one length.
func (c Crypto) MAC(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (CryptoResult, error) {
	return resultOf(c.service.CalculateMAC(ctx, &wire.CalculateMACRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: gather(data)}))
}

// Sign is Qc3CalculateSignature.
func (c Crypto) Sign(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (CryptoResult, error) {
	return resultOf(c.service.CalculateSignature(ctx, &wire.CalculateSignatureRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: gather(data)}))
}

// Verify is Qc3VerifySignature. A false signature is [codes.BadSignature]. In an
// operation of several calls, only the final one gives a verdict.
func (c Crypto) Verify(ctx context.Context, a qc3.Algorithm, k qc3.Key, signature []byte, data ...[]byte) (qc3.Site, error) {
	reply, err := c.service.VerifySignature(ctx, &wire.VerifySignatureRequest{Algorithm: described(a), Key: described(k), Site: c.site, Data: gather(data), Signature: signature})
	return siteOf(reply.GetSite()), err
}

// GenerateKey is Qc3GenSymmetricKey. With a zero under, the key is in the clear.
func (c Crypto) GenerateKey(ctx context.Context, spec qc3.KeySpec, under qc3.Encryption) (qc3.KeyString, qc3.Site, error) {
	r, err := resultOf(c.service.GenerateSymmetricKey(ctx, &wire.GenerateSymmetricKeyRequest{Spec: spec.Wire(), Under: under.Wire(), Site: c.site}))
	return qc3.KeyString{Type: spec.Type, Bytes: r.Bytes, Under: under}, r.Site, err
}

// CryptoKeyPair is a new key pair, and where it was made.
type CryptoKeyPair struct {
	Private, Public qc3.KeyString
	Site            qc3.Site
}

// GenerateKeyPair is Qc3GenPKAKeyPair, for [qc3.KeyRSA] or [qc3.KeyEC].
func (c Crypto) GenerateKeyPair(ctx context.Context, spec qc3.KeySpec, under qc3.Encryption) (CryptoKeyPair, error) {
	reply, err := c.service.GenerateKeyPair(ctx, &wire.GenerateKeyPairRequest{Spec: spec.Wire(), Under: under.Wire(), Site: c.site})
	public := qc3.KeyRSAPublic
	if spec.Type == qc3.KeyEC {
		public = qc3.KeyECPublic
	}
	return CryptoKeyPair{
		Private: qc3.KeyString{Type: spec.Type, Bytes: reply.GetPrivateKey(), Under: under},
		Public:  qc3.KeyString{Type: public, Bytes: reply.GetPublicKey()}, Site: siteOf(reply.GetSite()),
	}, err
}

// WrapKey brings a clear key under a key-encrypting key. The usage counts if it is sealed.
func (c Crypto) WrapKey(ctx context.Context, k qc3.KeyString, usage qc3.Usage, under qc3.Encryption) (qc3.KeyString, qc3.Site, error) {
	r, err := resultOf(c.service.WrapKey(ctx, &wire.WrapKeyRequest{Key: k.Wire().GetValue(), Usage: usage, Under: under.Wire(), Site: c.site}))
	return qc3.KeyString{Type: k.Type, Bytes: r.Bytes, Under: under}, r.Site, err
}

// GenerateDHParameters is Qc3GenDHParms. It returns PKCS #3: from 2048 bits a
// group of RFC 7919, and up to 1024 a new one.
func (c Crypto) GenerateDHParameters(ctx context.Context, bits int) (CryptoResult, error) {
	return resultOf(c.service.GenerateDHParameters(ctx, &wire.GenerateDHParametersRequest{Bits: qc3.Count(bits), Site: c.site}))
}

// ECDHSecret returns the secret that a private key shares with a peer's
// SubjectPublicKeyInfo. Derive keys from it; it is not one.
func (c Crypto) ECDHSecret(ctx context.Context, k qc3.Key, peer []byte) (CryptoResult, error) {
	return resultOf(c.service.CalculateECDHSecret(ctx, &wire.CalculateECDHSecretRequest{Key: described(k), PeerKey: peer, Site: c.site}))
}

// Random is Qc3GenPRNs.
func (c Crypto) Random(ctx context.Context, n int, parity qc3.Parity) (CryptoResult, error) {
	return resultOf(c.service.GenerateRandom(ctx, &wire.GenerateRandomRequest{Length: qc3.Count(n), Parity: parity, Site: c.site}))
}

// PredictableRandom is Qc3GenPRNs's test stream: the same bytes at every call.
func (c Crypto) PredictableRandom(ctx context.Context, n int, parity qc3.Parity) (CryptoResult, error) {
	return resultOf(c.service.GenerateRandom(ctx, &wire.GenerateRandomRequest{Length: qc3.Count(n), Test: true, Parity: parity, Site: c.site}))
}

// AddSeed is Qc3AddPRNGSeed, for the node that answers and until it stops. No
// seed is needed, and none can do harm.
func (c Crypto) AddSeed(ctx context.Context, seed []byte) error {
	_, err := c.service.AddSeed(ctx, &wire.AddSeedRequest{Seed: gather([][]byte{seed})})
	return err
}
