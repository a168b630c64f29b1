package workload

import (
	"context"
	"crypto"
	"crypto/x509"
	"slices"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/encrypta"
)

// Token is a PKCS#11 token with no daemon before it.
type Token struct {
	token  *hsm.Token
	master hsm.Pattern
}

// OnToken stores one key in the token, which Close destroys. All else is session objects.
func OnToken(ctx context.Context, token *hsm.Token) (*Token, error) {
	master, err := token.GenerateMasterKey(ctx)
	return &Token{token, master}, err
}

// Offers implements [Target].
func (*Token) Offers(c Case) bool {
	return c.Provider == keyplex.ProtectToken && c.Operation != OpenClose
}

// Close implements [Target].
func (t *Token) Close(ctx context.Context) error { return t.token.DestroyMasterKey(ctx, t.master) }

// Prepare implements [Target].
func (t *Token) Prepare(ctx context.Context, c Case, clients int) (Work, error) {
	switch c.Operation {
	case XTS:
		return t.xts(ctx, c, clients)
	case VerifyP521:
		return verifying(clients, func(_ int, public, digest, signature []byte) (bool, error) {
			return t.token.Verify(ctx, public, digest, signature, crypto.SHA512)
		})
	case SignRSA:
		return t.Signing(ctx, hsm.RSA, 2048, clients)
	default:
		return t.Signing(ctx, hsm.P521, 0, clients)
	}
}

// Signing is the work of signing single digests with a new key.
func (t *Token) Signing(ctx context.Context, kind hsm.KeyKind, bits, clients int) (Work, error) {
	pair, err := t.token.GeneratePair(ctx, t.master, kind, bits)
	if err != nil {
		return Work{}, err
	}
	public, err := x509.ParsePKIXPublicKey(pair.Public)
	return signing(public, Case{Operation: "the token"}, clients, func(_ int, digests [][]byte) ([][]byte, error) {
		signature, err := t.token.Sign(ctx, pair, digests[0], crypto.SHA512)
		return [][]byte{signature}, err
	}), err
}

func (t *Token) xts(ctx context.Context, c Case, clients int) (Work, error) {
	material, icv := random(32), encrypta.ICV(random(8))
	key, err := t.token.ImportDataKey(ctx, t.master, secret.Move(slices.Clone(material)))
	if err != nil {
		return Work{}, err
	}
	l, err := newListing(material, icv, c.BlockBytes, clients)
	if err != nil {
		return Work{}, err
	}
	return l.work(func(client int) error {
		var blocks [BlocksPerList]xts.Block
		for i := range blocks {
			blocks[i] = xts.Block{Dst: l.out[client][i], Src: l.in[i], Tweak: icv.Tweak(l.prefixes[i])}
		}
		return t.token.EncryptBlocks(ctx, key, hsm.ICV(icv), blocks[:])
	}), nil
}
