// Package encrypta is the encryption cell that the catalog keeps for a data
// set: IBM's ENCRYPTA field, as the IGGCSIF macro maps it.
//
//	offset length
//	     0      1  algorithm, X'01' for AES
//	     1      1  key length, X'00' for 256 bits
//	     2     64  key label, EBCDIC, padded with blanks
//	    66      8  ICV
//	    74      1  mode, X'02' for XTS
//	    75     16  verification value
//	    91      1  X'80' the value is set, X'40' it is of version 1
//	    92      1  X'80' blocks have no prefixes
//	    93      3  reserved
//
// A data set that is not encrypted has 96 bytes of X'FF'.
package encrypta

import (
	"bytes"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/track"
)

// Size is the length of a cell in bytes.
const Size = 96

const (
	algorithmAES   = 0x01
	keyLength256   = 0x00
	modeXTS        = 0x02
	verifiedWithV1 = 0x80 | 0x40
	noPrefixes     = 0x80
	absent         = 0xFF
)

// ICV is the random number that makes each data set's key and tweaks its own.
type ICV [8]byte

// Tweak returns the XTS tweak of the block that has the prefix.
func (icv ICV) Tweak(p track.Prefix) (tweak [16]byte) {
	*(*ICV)(tweak[:8]) = icv
	*(*track.Prefix)(tweak[8:]) = p
	return tweak
}

// Cell says how one data set is encrypted. It holds no secret. The zero Cell
// is that of a data set that is not encrypted.
type Cell struct {
	KeyLabel     names.KeyLabel // CSIFKEYL
	ICV          ICV            // CSIFNICV
	Verification [16]byte       // CSFIVERIFY
	NoPrefixes   bool           // CSFIDSENCNP
}

// Encrypts reports whether the cell is that of an encrypted data set.
func (c Cell) Encrypts() bool { return c.KeyLabel != "" }

// Bytes returns the cell in IBM's layout. Its label must have been parsed.
func (c Cell) Bytes() []byte {
	if !c.Encrypts() {
		return bytes.Repeat([]byte{absent}, Size)
	}
	b := make([]byte, Size)
	b[0], b[1], b[74], b[91] = algorithmAES, keyLength256, modeXTS, verifiedWithV1
	ebcdic.PutField(b[2:66], c.KeyLabel)
	copy(b[66:74], c.ICV[:])
	copy(b[75:91], c.Verification[:])
	if c.NoPrefixes {
		b[92] = noPrefixes
	}
	return b
}

// Field names a part of a cell that can be wrong.
type Field int

// The fields, in the order of IGGENC's reason codes.
const (
	FieldAlgorithm Field = iota + 1
	FieldKeyLength
	FieldLabel
	FieldMode
	FieldVerification
)

// FieldError is a field that is not valid. It unwraps to [codes.BadCell].
type FieldError struct {
	Field Field
	// Value is the field's bytes.
	Value []byte
	cause *codes.Error
}

func (e *FieldError) Error() string { return e.cause.Error() }
func (e *FieldError) Unwrap() error { return e.cause }

func errField(f Field, value []byte, format string) error {
	return &FieldError{f, bytes.Clone(value), codes.BadCell.Because("the encryption cell has "+format, value).Try("take the cell from the catalog or the tape again")}
}

// Parse reads a cell. It fails with [codes.BadCell]. The bytes that say that a
// data set is not encrypted give the zero Cell.
func Parse(b []byte) (Cell, error) {
	switch {
	case len(b) != Size:
		return Cell{}, codes.BadCell.Because("the encryption cell has %d bytes, not %d", len(b), Size)
	case bytes.Count(b, []byte{absent}) == Size:
		return Cell{}, nil
	case b[0] != algorithmAES:
		return Cell{}, errField(FieldAlgorithm, b[0:1], "algorithm X'%X', not AES")
	case b[1] != keyLength256:
		return Cell{}, errField(FieldKeyLength, b[1:2], "key length X'%X', not 256 bits")
	case b[74] != modeXTS:
		return Cell{}, errField(FieldMode, b[74:75], "mode X'%X', not XTS")
	case b[91]&verifiedWithV1 != verifiedWithV1:
		return Cell{}, errField(FieldVerification, b[91:92], "flags X'%X', and so no verification value of version 1")
	}
	label, err := names.ParseKeyLabel(ebcdic.Field(b[2:66]))
	if err != nil {
		return Cell{}, errField(FieldLabel, b[2:66], "no valid key label, but X'%.16X...'")
	}
	return Cell{
		KeyLabel:     label,
		ICV:          ICV(b[66:74]),
		Verification: [16]byte(b[75:91]),
		NoPrefixes:   b[92]&noPrefixes != 0,
	}, nil
}
