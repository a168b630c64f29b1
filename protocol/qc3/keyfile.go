package qc3

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"slices"
	"strings"
	"unicode"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// ParseKeyFile returns the key in a file, which must be of one of the types. A
// symmetric key is the file's bytes, or if isHex its hex digits. An RSA or EC key
// is PEM or DER, and may be in a certificate. No error quotes the file.
func ParseKeyFile(file []byte, isHex bool, types ...KeyType) (key KeyString, err error) {
	text := textfile.Normalize(file)
	defer clear(text)
	digits := hexDigits(text)
	defer clear(digits)

	key = KeyString{Type: types[0], Bytes: bytes.Clone(file)}
	switch {
	case len(file) == 0:
		return KeyString{}, codes.BadKeyLength.Because("the key's file is empty").Try("check the command that wrote it")
	case isHex:
		if key.Bytes, err = hex.AppendDecode(nil, digits); err != nil || len(digits) == 0 {
			return KeyString{}, codes.BadKeyString.Because("the key's file is not pairs of hex digits").Try("leave out --key-hex if it holds raw bytes")
		}
	case key.Type < KeyRSAPublic && bytes.Contains(text, []byte("-----BEGIN")):
		return KeyString{}, codes.BadKeyType.Because("the key's file is PEM, and a key of type %s is not", Word(key.Type)).Try("name the key's own algorithm or type")
	case key.Type < KeyRSAPublic && len(digits) >= 16 && !slices.Contains(exactLengths(key.Type), len(file)):
		// As raw bytes it would be another key, or refused for a reason that misleads.
		return KeyString{}, codes.BadKeyString.Because("the key's file looks like hex digits, not raw bytes").
			Try("add --key-hex; if the digits themselves are the key, give their own hex, as from xxd -p")
	}
	if key.Type < KeyRSAPublic {
		return key, nil
	}

	defer clear(key.Bytes)
	if key, err = parsePair(key.Bytes, text); err == nil && !slices.Contains(types, key.Type) {
		return KeyString{}, codes.BadKeyType.Because("the key's file holds a key of type %s", Word(key.Type)).Try("give one of type %s", Word(types[0]))
	}
	return key, err
}

// exactLengths are those at which a file is taken for a raw key, whatever it looks like.
func exactLengths(t KeyType) []int {
	if t == KeyAES || t == KeyTripleDES {
		return []int{16, 24, 32}
	}
	return nil
}

// hexDigits returns the digits of a text that has nothing else but separators.
func hexDigits(text []byte) []byte {
	digits := make([]byte, 0, len(text))
	for field := range bytes.FieldsFuncSeq(text, func(r rune) bool { return unicode.IsSpace(r) || r == ':' }) {
		digits = append(digits, bytes.TrimPrefix(field, []byte("0x"))...)
	}
	if len(bytes.Trim(digits, "0123456789abcdefABCDEF")) > 0 {
		clear(digits)
		return nil
	}
	return digits
}

func parsePair(der, text []byte) (KeyString, error) {
	// Pasted text is often indented.
	lines := bytes.Split(text, []byte("\n"))
	for i := range lines {
		lines[i] = bytes.TrimSpace(lines[i])
	}
	rest := bytes.Join(lines, []byte("\n"))
	defer clear(rest)

	found := parseDER(der)
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		if strings.Contains(block.Type+block.Headers["Proc-Type"], "ENCRYPTED") {
			return KeyString{}, codes.BadKeyString.Because("the key's file is under a password").Try("decrypt it with: openssl pkey -in FILE")
		}
		// A private key outranks the certificates beside it.
		if k := parseDER(block.Bytes); found.Type == 0 || k.Type == KeyRSA || k.Type == KeyEC {
			found = k
		}
		clear(block.Bytes)
	}
	if found.Type == 0 {
		return found, codes.BadKeyString.Because("the key's file holds no RSA or EC key in PEM or DER").Try("check it with: openssl pkey -in FILE -noout")
	}
	return found, nil
}

// parseDER returns a key of no type if it finds none.
func parseDER(der []byte) (k KeyString) {
	for _, parse := range keyParsers {
		parsed, err := parse(der)
		if err != nil {
			continue
		}
		marshal := x509.MarshalPKIXPublicKey
		switch parsed.(type) {
		case *rsa.PrivateKey:
			k.Type, marshal = KeyRSA, x509.MarshalPKCS8PrivateKey
		case *ecdsa.PrivateKey:
			k.Type, marshal = KeyEC, x509.MarshalPKCS8PrivateKey
		case *rsa.PublicKey:
			k.Type = KeyRSAPublic
		case *ecdsa.PublicKey:
			k.Type = KeyECPublic
		}
		if k.Bytes, err = marshal(parsed); err == nil {
			return k
		}
	}
	return KeyString{}
}

// keyParsers return either half of a key.
var keyParsers = []func([]byte) (crypto.PublicKey, error){
	parser(x509.ParsePKCS8PrivateKey), parser(x509.ParsePKCS1PrivateKey), parser(x509.ParseECPrivateKey),
	parser(x509.ParsePKIXPublicKey), parser(x509.ParsePKCS1PublicKey),
	func(der []byte) (crypto.PublicKey, error) {
		c, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		return c.PublicKey, nil
	},
}

func parser[Key any](parse func([]byte) (Key, error)) func([]byte) (crypto.PublicKey, error) {
	return func(der []byte) (crypto.PublicKey, error) { return parse(der) }
}
