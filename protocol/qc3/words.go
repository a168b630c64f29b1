// Package qc3 describes algorithms and keys to the general crypto service, which
// follows IBM i's Cryptographic Services (Qc3) APIs. The SDK takes these types.
//
// For new work use [GCM], [SHA256], [OAEP], [PSS] and [ECDSA]. Much of the rest
// is broken, and needs READ authority to FACILITY KEYPLEX.ALLOW.LEGACY.
package qc3

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Cipher is a symmetric cipher.
type Cipher = wire.Cipher

// The ciphers.
const (
	DES       = wire.Cipher_CIPHER_DES
	TripleDES = wire.Cipher_CIPHER_TDES
	AES       = wire.Cipher_CIPHER_AES
	RC2       = wire.Cipher_CIPHER_RC2
	RC4       = wire.Cipher_CIPHER_RC4
)

// Mode is how a block cipher takes more than a block.
type Mode = wire.Mode

// The modes. OFB and CFB are for DES and Triple DES, and GCM is for AES.
const (
	ECB   = wire.Mode_MODE_ECB
	CBC   = wire.Mode_MODE_CBC
	OFB   = wire.Mode_MODE_OFB
	CFB1  = wire.Mode_MODE_CFB1
	CFB8  = wire.Mode_MODE_CFB8
	CFB64 = wire.Mode_MODE_CFB64
	GCM   = wire.Mode_MODE_GCM
)

// Pad is how the last block is filled.
type Pad = wire.Pad

// The pad options. A pad character of zero gives ANSI X9.23.
const (
	NoPad        = wire.Pad_PAD_UNSPECIFIED
	PadCharacter = wire.Pad_PAD_CHARACTER
	PKCS5        = wire.Pad_PAD_PKCS5
)

// Hash is a hash function.
type Hash = wire.Hash

// The hashes.
const (
	MD5    = wire.Hash_HASH_MD5
	SHA1   = wire.Hash_HASH_SHA1
	SHA224 = wire.Hash_HASH_SHA224
	SHA256 = wire.Hash_HASH_SHA256
	SHA384 = wire.Hash_HASH_SHA384
	SHA512 = wire.Hash_HASH_SHA512
)

// Scheme is an RSA block format, or ECDSA.
type Scheme = wire.Scheme

// The schemes. The first six are IBM's block formats 0 to 5.
const (
	PKCS1Type0 = wire.Scheme_SCHEME_PKCS1_TYPE0
	PKCS1Type1 = wire.Scheme_SCHEME_PKCS1_TYPE1 // the usual signature of PKCS #1 v1.5
	PKCS1Type2 = wire.Scheme_SCHEME_PKCS1_TYPE2 // its usual encryption
	ISO9796    = wire.Scheme_SCHEME_ISO9796
	ZeroPad    = wire.Scheme_SCHEME_ZERO_PAD
	X931       = wire.Scheme_SCHEME_X931
	OAEP       = wire.Scheme_SCHEME_OAEP
	PSS        = wire.Scheme_SCHEME_PSS
	ECDSA      = wire.Scheme_SCHEME_ECDSA
)

// KeyType says which algorithm a key is for.
type KeyType = wire.KeyType

// The key types. Public keys are SubjectPublicKeyInfos, and private keys are in
// PKCS #8, both in DER.
const (
	KeyHMACMD5    = wire.KeyType_KEY_TYPE_HMAC_MD5
	KeyHMACSHA1   = wire.KeyType_KEY_TYPE_HMAC_SHA1
	KeyHMACSHA224 = wire.KeyType_KEY_TYPE_HMAC_SHA224
	KeyHMACSHA256 = wire.KeyType_KEY_TYPE_HMAC_SHA256
	KeyHMACSHA384 = wire.KeyType_KEY_TYPE_HMAC_SHA384
	KeyHMACSHA512 = wire.KeyType_KEY_TYPE_HMAC_SHA512
	KeyDES        = wire.KeyType_KEY_TYPE_DES
	KeyTripleDES  = wire.KeyType_KEY_TYPE_TDES
	KeyAES        = wire.KeyType_KEY_TYPE_AES
	KeyRC2        = wire.KeyType_KEY_TYPE_RC2
	KeyRC4        = wire.KeyType_KEY_TYPE_RC4
	KeyRSAPublic  = wire.KeyType_KEY_TYPE_RSA_PUBLIC
	KeyRSA        = wire.KeyType_KEY_TYPE_RSA
	KeyECPublic   = wire.KeyType_KEY_TYPE_EC_PUBLIC
	KeyEC         = wire.KeyType_KEY_TYPE_EC
)

// Usage is the one thing that a stored or sealed key may do.
type Usage = wire.Usage

// The usages.
const (
	// ForData encrypts and decrypts data.
	ForData = wire.Usage_USAGE_DATA
	// ForWrap seals keys, along with their type and usage.
	ForWrap = wire.Usage_USAGE_WRAP
	// ForRawWrap encrypts bare keys with a caller's algorithm, as IBM i does.
	// Such a key is bound to no usage.
	ForRawWrap = wire.Usage_USAGE_RAW_WRAP
	// ForMAC makes MACs or HMACs.
	ForMAC = wire.Usage_USAGE_MAC
	// ForSign makes and verifies signatures.
	ForSign = wire.Usage_USAGE_SIGN
	// ForAgree is for ECDH.
	ForAgree = wire.Usage_USAGE_AGREE
)

// Parity is what the low bit of each random byte makes of it.
type Parity = wire.Parity

// The parities.
const (
	AnyParity  = wire.Parity_PARITY_UNSPECIFIED
	OddParity  = wire.Parity_PARITY_ODD
	EvenParity = wire.Parity_PARITY_EVEN
)

// Provider is IBM's cryptographic service provider.
type Provider = keyplexv1.Provider

// The providers.
const (
	AnyProvider = keyplexv1.Provider_PROVIDER_UNSPECIFIED
	Software    = keyplexv1.Provider_PROVIDER_ACCELERATOR
	Hardware    = keyplexv1.Provider_PROVIDER_TOKEN
)

// Word returns a constant of this package as commands and messages spell it,
// such as hmac-sha256. A zero is "none".
func Word(e protoreflect.Enum) string {
	values := e.Descriptor().Values()
	switch value := values.ByNumber(e.Number()); {
	case e.Number() == 0:
		return "none"
	case value == nil:
		return "unknown"
	default:
		name := value.Name()[len(values.Get(0).Name())-len("UNSPECIFIED"):]
		return strings.ReplaceAll(strings.ToLower(string(name)), "_", "-")
	}
}

// Enum is any type of this package's constants.
type Enum interface {
	~int32
	protoreflect.Enum
}

// ParseWord is the reverse of [Word]. It minds neither case nor hyphens.
func ParseWord[E Enum](word string) (E, error) {
	bare := strings.NewReplacer("-", "", "_", "").Replace
	var known []string
	values := E(0).Descriptor().Values()
	for i := range values.Len() {
		e := E(values.Get(i).Number())
		if strings.EqualFold(bare(Word(e)), bare(word)) {
			return e, nil
		}
		known = append(known, Word(e))
	}
	return 0, codes.Invalid.Because("it is not one of: %s", strings.Join(slices.Delete(known, 0, 1), ", "))
}
