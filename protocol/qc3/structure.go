package qc3

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
)

// AlgorithmStructure is one of ALGD0100 to ALGD0500 as an IBM i program builds
// it: numbers are big-endian, and a flag is a digit in EBCDIC or ASCII. Bytes
// past its end are ignored.
type AlgorithmStructure struct {
	Name  string
	Bytes []byte
}

// Wire returns the description as the API sends it.
func (s AlgorithmStructure) Wire() *wire.Algorithm {
	return &wire.Algorithm{Kind: &wire.Algorithm_Structure{Structure: &wire.Structure{Format: s.Name, Bytes: s.Bytes}}}
}

var algorithmFormats = map[string]struct {
	size  int
	parse func([]byte) (Algorithm, error)
}{
	"ALGD0100": {9, parseStep},
	"ALGD0200": {52, parseBlockCipher},
	"ALGD0300": {4, parseStreamCipher},
	"ALGD0400": {12, parseAsymmetric},
	"ALGD0500": {4, func(b []byte) (Algorithm, error) { return Digest{Hash(number(b))}, nil }},
}

// Parse returns the typed description. It leaves to the service the checks that
// a typed one needs too.
func (s AlgorithmStructure) Parse() (Algorithm, error) {
	format, known := algorithmFormats[s.Name]
	switch {
	case !known:
		return nil, codes.BadAlgorithmFormat.Because("no algorithm description has the format %.8q", s.Name).Try("use ALGD0100 to ALGD0500")
	case len(s.Bytes) < format.size:
		return nil, errShort(s.Name, len(s.Bytes), format.size)
	}
	return format.parse(s.Bytes)
}

func parseStep(b []byte) (Algorithm, error) {
	more, ok := choose(b[8], true, false)
	if !ok {
		return nil, errFlag(codes.BadFinalFlag, "final operation flag", b[8], 1)
	}
	return step{AlgorithmContext(binary.BigEndian.Uint64(b)), more}, nil
}

func parseBlockCipher(b []byte) (Algorithm, error) {
	s := Symmetric{Cipher: Cipher(number(b)), BlockLength: number(b[4:]), PadCharacter: b[10], MACLength: number(b[12:]), EffectiveBits: number(b[16:])}
	var isMode, isPad bool
	s.Mode, isMode = choose(b[8], ECB, CBC, OFB, CFB1, CFB8, CFB64)
	s.Pad, isPad = choose(b[9], NoPad, PadCharacter, PKCS5)
	iv := b[20:52]
	switch {
	case s.Cipher < DES || s.Cipher > RC2:
		return nil, codes.BadCipher.Because("ALGD0200 has no cipher %d", number(b)).Try("use 20 to 23, in four big-endian bytes")
	case s.BlockLength < 1 || s.BlockLength > len(iv):
		return nil, codes.BadBlockLength.Because("no block has %d bytes", s.BlockLength).Try("use 8, or for AES 16, 24 or 32")
	case !isMode:
		return nil, errFlag(codes.BadMode, "mode", b[8], 5)
	case !isPad:
		return nil, errFlag(codes.BadPadOption, "pad option", b[9], 2)
	case b[11] != 0:
		return nil, errReserved(11)
	case s.Mode != ECB:
		s.IV = iv[:s.BlockLength]
	case !allZero(iv):
		return nil, codes.BadIV.Because("ECB has no IV").Try("fill the field with zeros")
	}
	return s, nil
}

func parseStreamCipher(b []byte) (Algorithm, error) {
	if number(b) != int(RC4) {
		return nil, codes.BadCipher.Because("ALGD0300 has no cipher %d", number(b)).Try("use 30, in four big-endian bytes")
	}
	return Symmetric{Cipher: RC4}, nil
}

func parseAsymmetric(b []byte) (Algorithm, error) {
	const rsa = 50
	scheme, ok := choose(b[4], PKCS1Type0, PKCS1Type1, PKCS1Type2, ISO9796, ZeroPad, X931)
	switch {
	case number(b) != rsa:
		return nil, codes.BadPublicAlgorithm.Because("ALGD0400 has no algorithm %d", number(b)).Try("use 50, in four big-endian bytes")
	case !ok:
		return nil, errFlag(codes.BadScheme, "PKA block format", b[4], 5)
	case !allZero(b[5:8]):
		return nil, errReserved(5)
	}
	return Asymmetric{scheme, Hash(number(b[8:]))}, nil
}

// KeyStructure is KEYD0100 or KEYD0200, in the manner of [AlgorithmStructure].
// It prints as its name.
type KeyStructure struct {
	Name  string
	Bytes []byte
}

// Wire returns the description as the API sends it.
func (s KeyStructure) Wire() *wire.Key {
	return &wire.Key{Kind: &wire.Key_Structure{Structure: &wire.Structure{Format: s.Name, Bytes: s.Bytes}}}
}

// Format keeps the key out of logs.
func (s KeyStructure) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "["+s.Name+"]") }

// Parse returns the typed description, which shares the structure's bytes.
func (s KeyStructure) Parse() (Key, error) {
	const tokenBytes, headBytes = 8, 12
	switch b := s.Bytes; {
	case s.Name == "KEYD0100" && len(b) >= tokenBytes:
		return KeyContext(binary.BigEndian.Uint64(b)), nil
	case s.Name == "KEYD0100":
		return nil, errShort(s.Name, len(b), tokenBytes)
	case s.Name != "KEYD0200":
		return nil, codes.BadKeyDescription.Because("no key description has the format %.8q", s.Name).Try("use KEYD0100 or KEYD0200")
	case len(b) < headBytes:
		return nil, errShort(s.Name, len(b), headBytes)
	}
	// No number is quoted: a bare key may have been given in the structure's place.
	keyType, length, rest := KeyType(number(s.Bytes)), number(s.Bytes[4:]), s.Bytes[headBytes:]
	switch isBER, ok := choose(s.Bytes[8], false, true); {
	case !ok || isBER != (keyType >= KeyRSAPublic):
		return nil, codes.BadKeyFormat.Because("the key format does not suit the key type").Try("use the digit 1 for RSA and EC, and 0 for the others")
	case !allZero(s.Bytes[9:headBytes]):
		return nil, errReserved(9)
	case length < 1 || length > len(rest):
		return nil, codes.BadKeyLength.Because("the key string length is not between 1 and the %d bytes that follow", len(rest)).Try("give it in four big-endian bytes")
	}
	return KeyString{Type: keyType, Bytes: rest[:length]}, nil
}

func number(b []byte) int { return int(int32(binary.BigEndian.Uint32(b))) }

func allZero(b []byte) bool { return len(bytes.TrimLeft(b, "\x00")) == 0 }

// choose returns the option that a digit numbers.
func choose[T any](digit byte, options ...T) (chosen T, ok bool) {
	if zone, n := digit>>4, int(digit&0xf); (zone == 0xf || zone == 3) && n < len(options) {
		return options[n], true
	}
	return chosen, false
}

func errShort(name string, has, needs int) error {
	return codes.ParameterOmitted.Because("%s has %d bytes, and needs %d", name, has, needs).Try("pass the whole structure")
}

func errFlag(code codes.Code, field string, value byte, most int) error {
	return code.Because("the %s is X'%02X'", field, value).Try("use a character from '0' to '%d', not a binary number", most)
}

func errReserved(offset int) error {
	return codes.ReservedNotZero.Because("the reserved field at offset %d is not zero", offset).Try("clear the structure before you fill it")
}
