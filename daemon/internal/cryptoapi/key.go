package cryptoapi

import (
	"crypto"
	"crypto/ecdsa"
	stdrsa "crypto/rsa"
	"crypto/x509"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/accel/rsa"
	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// maxDepth bounds the contexts and key-encrypting keys above a key.
const maxDepth = 8

// A key is ready for use until its call's secrets are wiped.
type key struct {
	kind  qc3.KeyType
	usage qc3.Usage // zero allows any
	// guard is the stored key that it is, or that wrapped it. The caller does
	// not know the value of a key that has one.
	guard names.KeyLabel
	named bool // by a context or a label

	value   []byte         // unless it is stored
	wrapped hsm.WrappedKey // if it is
	// confined keeps a stored key in the token.
	confined bool

	public  cert.PublicKey
	private crypto.Signer // if a pair is not stored
}

// key finds what a description names, and checks the caller's authority to it.
func (c *call) key(k *wire.Key, depth int) (*key, error) {
	if depth > maxDepth {
		return nil, codes.BadKEK.Because("the key has over %d contexts and key-encrypting keys above it", maxDepth).Try("use a flatter hierarchy")
	}
	switch kind := k.GetKind().(type) {
	case *wire.Key_Structure:
		c.secrets.add(kind.Structure.GetBytes())
		c.keyBytes += len(kind.Structure.GetBytes())
		parsed, err := qc3.KeyStructure{Name: kind.Structure.GetFormat(), Bytes: kind.Structure.GetBytes()}.Parse()
		if err != nil {
			return nil, err
		}
		return c.key(parsed.Wire(), depth)
	case *wire.Key_Label:
		return c.storedKey(kind.Label)
	case *wire.Key_Context:
		return c.keyInContext(kind.Context, depth)
	case *wire.Key_Value:
		c.secrets.add(kind.Value.GetBytes())
		c.keyBytes += len(kind.Value.GetBytes())
		if kind.Value.GetUnder() != nil {
			return c.unwrap(kind.Value, depth)
		}
		return c.clearKey(kind.Value.GetType(), kind.Value.GetBytes())
	}
	return nil, codes.ParameterOmitted.Because("no key is described").Try("give one with the first call of an operation")
}

func (c *call) storedKey(text string) (*key, error) {
	label, err := names.ParseKeyLabel(text)
	if err != nil {
		return nil, err
	}
	protection, err := c.useLabel(label, access.Read)
	if err != nil {
		return nil, err
	}
	stored, err := findStored(c.view, label)
	if err != nil {
		return nil, err
	}
	k := &key{kind: stored.GetType(), usage: stored.GetUsage(), guard: label, named: true, public: stored.GetPublicKey()}
	if record := state.StoredSecrets.Get(c.view, label); record != nil {
		k.wrapped, k.confined = record.GetWrapped().ForToken(), protection == api.Protection_PROTECTION_TOKEN
	}
	c.grants.keys = append(c.grants.keys, pin{label, stored.GetCreated().AsTime(), k.wrapped.Blob != nil && !k.confined})
	return k, nil
}

// clearKey checks a key that is at hand.
func (c *call) clearKey(kind qc3.KeyType, value []byte) (*key, error) {
	t, err := keyTypeOf(kind)
	if err != nil {
		return nil, err
	}
	k := &key{kind: kind, value: value}
	if t.lengths.most == 0 {
		return k, c.parseAsymmetric(k)
	}
	if !t.lengths.has(len(value)) {
		return nil, codes.BadKeyLength.Because("the %s key has %d bytes", qc3.Word(kind), len(value)).Try("give one of %s bytes", t.lengths)
	}
	return k, nil
}

func (c *call) parseAsymmetric(k *key) (err error) {
	// What follows the key may be the rest of a fixed field.
	var der cryptobyte.String
	in := cryptobyte.String(k.value)
	in.ReadASN1Element(&der, asn1.SEQUENCE)
	k.value = der

	var public crypto.PublicKey
	switch k.kind {
	case qc3.KeyRSA:
		if private, err := rsa.ParsePrivateKey(der); err == nil {
			c.secrets = append(c.secrets, private.Wipe)
			k.private, public = private, private.Public()
		}
	case qc3.KeyEC:
		parsed, err := x509.ParsePKCS8PrivateKey(der)
		if private, ok := parsed.(*ecdsa.PrivateKey); ok && err == nil {
			k.private, public = private, private.Public()
		}
	default:
		if parsed, err := x509.ParsePKIXPublicKey(der); err == nil {
			public = parsed
		}
	}

	var usable bool
	switch public := public.(type) {
	case *stdrsa.PublicKey:
		_, err := rsa.NewPublicKey(public)
		usable = err == nil && k.isRSA() && public.N.BitLen() <= maxRSABits
	case *ecdsa.PublicKey:
		usable = !k.isRSA() && curves[public.Params().BitSize].curve != nil
	}
	if !usable {
		return codes.BadKeyString.Because("the key is not a usable %s key", qc3.Word(k.kind)).
			Try("give PKCS #8 or a SubjectPublicKeyInfo in DER: RSA of %d to %d bits, P-256, P-384 or P-521", rsa.MinBits, maxRSABits)
	}
	k.public, err = x509.MarshalPKIXPublicKey(public)
	return err
}

func (k *key) isRSA() bool { return k.kind == qc3.KeyRSA || k.kind == qc3.KeyRSAPublic }

// mustBe refuses a key of any other type.
func (k *key) mustBe(kinds ...qc3.KeyType) error {
	if slices.Contains(kinds, k.kind) {
		return nil
	}
	code := codes.BadKeyType
	if k.named {
		code = codes.KeyMismatch
	}
	return code.Because("the key is of type %s", qc3.Word(k.kind)).Try("give a key of type %s, or change the algorithm", words(kinds))
}

func (k *key) allows(use qc3.Usage) error {
	if k.usage == 0 || k.usage == use {
		return nil
	}
	return codes.NotAllowed.Because("the key has the usage %s, and this needs %s", qc3.Word(k.usage), qc3.Word(use)).Try("make another key for that")
}

// place chooses the provider of an operation with the key.
func (k *key) place(asked qc3.Provider) (qc3.Provider, error) {
	switch {
	case k.confined && asked == qc3.Software:
		return 0, codes.ProviderConflict.Because("key %s may not leave the token", k.guard).Try("use the provider any or hardware")
	case k.confined, asked == qc3.Hardware:
		return qc3.Hardware, nil
	}
	return qc3.Software, nil
}

// keyFor returns the key of an operation, and where that is to run.
func (c *call) keyFor(description *wire.Key, use qc3.Usage) (k *key, at qc3.Provider, err error) {
	if k, err = c.key(description, 0); err != nil {
		return nil, 0, err
	}
	if err := k.allows(use); err != nil {
		return nil, 0, err
	}
	at, err = k.place(c.asked)
	return k, at, err
}

// valueOf returns a symmetric key for the accelerator.
func (c *call) valueOf(k *key) ([]byte, error) {
	if k.value != nil {
		return k.value, nil
	}
	value, release, err := c.released.Acquire(string(k.wrapped.Blob), func() (*secret.Bytes, error) { return c.token.ReleaseSecretKey(c.ctx, k.wrapped) })
	if err != nil {
		return nil, err
	}
	c.secrets = append(c.secrets, release)
	return value.Reveal(), nil
}

// forToken returns a symmetric key as the token takes it.
func (c *call) forToken(k *key) (hsm.SecretKey, error) {
	kind := keyTypes[k.kind].token
	switch {
	case k.value == nil:
		return k.wrapped, nil
	case kind == 0:
		return nil, notOnToken("the token does not run %s", qc3.Word(k.kind))
	}
	return hsm.ClearKey{Kind: kind, Value: c.canonical(k.kind, k.value)}, nil
}

// canonical returns the equivalent of a symmetric key that every token takes.
func (c *call) canonical(kind qc3.KeyType, value []byte) (same []byte) {
	switch keyTypes[kind].token {
	case hsm.SecretDES3:
		same = make([]byte, 24)
		for i := range same {
			same[i] = value[i%len(value)]
		}
		setParity(same, qc3.OddParity)
	case hsm.SecretHMAC:
		h := hashes[qc3.Hash(kind)].New() // IBM numbers a hash and its keys alike
		if same = make([]byte, h.BlockSize()); len(value) > len(same) {
			h.Write(value)
			h.Sum(same[:0])
		} else {
			copy(same, value)
		}
	default:
		return value
	}
	c.secrets.add(same)
	return same
}
