package hsm

import "github.com/miekg/pkcs11"

// KeyKind says what a wrapped key is, and so fixes the format of its blob and
// its check value. The numbers are stored.
type KeyKind uint8

// AES256 is a data key, wrapped as its 32 bytes. Its check value is the start
// of the encryption of a zero block.
const AES256 KeyKind = 1

// Private keys are wrapped as PKCS #8. Their check value is the start of the
// SHA-256 hash of the subjectPublicKey.
const (
	P256 KeyKind = 2
	P521 KeyKind = 3
	P192 KeyKind = 4
	P224 KeyKind = 5
	P384 KeyKind = 6
	RSA  KeyKind = 7
	DSA  KeyKind = 8

	Brainpool160 KeyKind = 16
	Brainpool192 KeyKind = 17
	Brainpool224 KeyKind = 18
	Brainpool256 KeyKind = 19
	Brainpool320 KeyKind = 20
	Brainpool384 KeyKind = 21
	Brainpool512 KeyKind = 22
)

// Secret keys serve applications, never data sets. Each is wrapped as its bytes,
// which come in multiples of 8. The check value is the start of the SHA-256 hash
// of what the key makes of a zero block: that result itself would be GCM's secret.
const (
	SecretAES  KeyKind = 32
	SecretDES3 KeyKind = 33 // always of 24 bytes
	SecretHMAC KeyKind = 34
)

func (k KeyKind) isSecret() bool { return secretTemplates[k] != nil }

func (k KeyKind) isPrivate() bool { return k == RSA || k == DSA || curves[k] != nil }

func (k KeyKind) keyType() uint {
	switch k {
	case RSA:
		return pkcs11.CKK_RSA
	case DSA:
		return pkcs11.CKK_DSA
	default:
		return pkcs11.CKK_EC
	}
}

// template returns the attributes of a key of this kind in use.
func (k KeyKind) template() template {
	if k == AES256 {
		return dataKey
	}
	if k.isSecret() {
		return secretTemplates[k]
	}
	return privateKey(k.keyType()).allow(pkcs11.CKA_SIGN)
}

func (k KeyKind) publicTemplate() template { return publicKey(k.keyType()).allow(pkcs11.CKA_VERIFY) }
