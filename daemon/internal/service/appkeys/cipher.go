package appkeys

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/keyplex/keyplex/daemon/internal/engine"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Encrypt encrypts under a nonce of the node's choosing.
func (s *Service) Encrypt(ctx context.Context, req *appv1.EncryptRequest) (*appv1.EncryptResponse, error) {
	return serve(ctx, s, req, (*call).encrypt)
}

func (c *call) encrypt(req *appv1.EncryptRequest) (*appv1.EncryptResponse, error) {
	grant, err := c.useCipher(req, keystore.Encrypt, appkey.Version(req.GetVersion()))
	if err != nil {
		return nil, err
	}
	sealed, err := c.Engine.Seal(c.ctx, grant, req.GetPlaintext(), req.GetAssociatedData())
	if err != nil {
		return nil, c.explain(err)
	}
	return &appv1.EncryptResponse{
		Ciphertext: frame(grant, sealed), Version: uint32(grant.Version()), Quick: c.Engine.SealsQuickly(grant),
	}, nil
}

// Decrypt decrypts under the version that the ciphertext names.
func (s *Service) Decrypt(ctx context.Context, req *appv1.DecryptRequest) (*appv1.DecryptResponse, error) {
	return serve(ctx, s, req, (*call).decrypt)
}

func (c *call) decrypt(req *appv1.DecryptRequest) (*appv1.DecryptResponse, error) {
	sealed, grant, err := c.useToOpen(req, keystore.Decrypt, req.GetCiphertext())
	if err != nil {
		return nil, err
	}
	plaintext, err := c.open(grant, sealed, req)
	if err != nil {
		return nil, c.explain(err)
	}
	gate.WipeAfterReply(c.ctx, plaintext)
	return &appv1.DecryptResponse{
		Plaintext: plaintext, Version: uint32(grant.Version()), Quick: c.Engine.SealsQuickly(grant),
	}, nil
}

// open is the engine's Open, unless the request has parameters of its own for OAEP.
func (c *call) open(grant keystore.Grant, sealed []byte, req *appv1.DecryptRequest) ([]byte, error) {
	if req.GetOaep() == nil {
		return c.Engine.Open(c.ctx, grant, sealed, req.GetAssociatedData())
	}
	hash, err := appkey.ParseHash(req.GetOaep().GetHash())
	if err != nil {
		return nil, err
	}
	if hash == 0 || !grant.Algorithm().IsPair() {
		return nil, codes.Invalid.Because("OAEP takes an RSA key and a hash").Try("name the hash, or leave oaep out")
	}
	return c.Engine.OpenOAEP(c.ctx, grant, hash, req.GetOaep().GetLabel(), sealed)
}

// Rewrap moves a ciphertext to another version, and shows no plaintext.
func (s *Service) Rewrap(ctx context.Context, req *appv1.RewrapRequest) (*appv1.RewrapResponse, error) {
	return serve(ctx, s, req, (*call).rewrap)
}

func (c *call) rewrap(req *appv1.RewrapRequest) (*appv1.RewrapResponse, error) {
	sealed, from, err := c.useToOpen(req, keystore.Reopen, req.GetCiphertext())
	if err != nil {
		return nil, err
	}
	to, err := c.useCipher(req, keystore.Encrypt, appkey.Version(req.GetVersion()))
	if err != nil {
		return nil, err
	}
	// Or a ciphertext could be moved to a version that has leaked.
	if to.Version() < from.Version() {
		return nil, codes.Invalid.Because("a ciphertext of version %d cannot be rewrapped to the older version %d", from.Version(), to.Version()).
			Try("leave the version out")
	}
	if sealed, err = c.Engine.Reseal(c.ctx, from, to, sealed, req.GetAssociatedData()); err != nil {
		return nil, c.explain(err)
	}
	return &appv1.RewrapResponse{Ciphertext: frame(to, sealed), Version: uint32(to.Version())}, nil
}

// GenerateDataKey returns a new random key, and its ciphertext.
func (s *Service) GenerateDataKey(
	ctx context.Context, req *appv1.GenerateDataKeyRequest,
) (*appv1.GenerateDataKeyResponse, error) {
	return serve(ctx, s, req, (*call).generateDataKey)
}

func (c *call) generateDataKey(req *appv1.GenerateDataKeyRequest) (*appv1.GenerateDataKeyResponse, error) {
	grant, err := c.useCipher(req, keystore.Encrypt, appkey.Version(req.GetVersion()))
	if err != nil {
		return nil, err
	}
	bits := cmp.Or(req.GetBits(), 256)
	if bits != 128 && bits != 256 && bits != 512 {
		return nil, codes.Invalid.Because("a data key cannot have %d bits", bits).Try("ask for 128, 256 or 512")
	}
	dataKey := make([]byte, bits/8)
	rand.Read(dataKey)
	gate.WipeAfterReply(c.ctx, dataKey)
	sealed, err := c.Engine.Seal(c.ctx, grant, dataKey, req.GetAssociatedData())
	if err != nil {
		return nil, c.explain(err)
	}
	reply := &appv1.GenerateDataKeyResponse{Ciphertext: frame(grant, sealed), Version: uint32(grant.Version())}
	if !req.GetWrappedOnly() {
		reply.Plaintext = dataKey
	}
	return reply, nil
}

// A cipherRequest is any of this file's.
type cipherRequest interface {
	GetName() string
	GetContext() []byte
	GetAssociatedData() []byte
}

func (c *call) useCipher(req cipherRequest, op keystore.Operation, version appkey.Version) (keystore.Grant, error) {
	key, err := c.find(req.GetName())
	if err != nil {
		return keystore.Grant{}, err
	}
	intent := keystore.Intent{Operation: op, Version: version, Context: req.GetContext()}
	if c.lenient && !key.IsDerived() {
		intent.Context = nil
	}
	grant, err := c.use(req.GetName(), intent)
	if err == nil && grant.Algorithm().IsPair() && len(req.GetAssociatedData()) > 0 {
		err = codes.Invalid.Because("key %s is an RSA key, and takes no associated data", req.GetName()).
			Try("use a key of type %s", appkey.AES256GCM)
	}
	return grant, err
}

// useToOpen returns a ciphertext's body, and a grant for its version.
func (c *call) useToOpen(req cipherRequest, op keystore.Operation, ciphertext []byte) ([]byte, keystore.Grant, error) {
	parsed, malformed := appkey.ParseCiphertext(ciphertext)
	grant, err := c.useCipher(req, op, parsed.Version) // a lack of authority is told first
	if err != nil {
		return nil, grant, err
	}
	return parsed.Body, grant, malformed
}

func frame(grant keystore.Grant, sealed []byte) []byte {
	return appkey.Ciphertext{Version: grant.Version(), Body: sealed}.Bytes()
}

// explain puts an error of the engine in the caller's terms.
func (c *call) explain(err error) error {
	switch {
	case errors.Is(err, engine.ErrNotAuthentic):
		return codes.Invalid.Because("the ciphertext does not decrypt under key %s: it was altered, "+
			"or made with another key, context or associated data", c.last.Name()).
			Try("give it exactly as encrypt returned it, with the same context and associated data")
	case errors.Is(err, engine.ErrDoesNotFit):
		return codes.Invalid.Because("the plaintext is too long for the RSA key %s", c.last.Name()).
			Try("encrypt it under a data key")
	}
	return err
}
