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
package encrypta

import (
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
)

// ICV is the random number that makes each data set's key and tweaks its own.
type ICV [8]byte

// Tweak returns the XTS tweak of the block that has the prefix.
func (icv ICV) Tweak(p track.Prefix) (tweak [16]byte) {
	*(*ICV)(tweak[:8]) = icv
	*(*track.Prefix)(tweak[8:]) = p
	return tweak
}

// Cell says how one data set is encrypted. It holds no secret.
type Cell struct {
	KeyLabel     names.KeyLabel // CSIFKEYL
	ICV          ICV            // CSIFNICV
	Verification [16]byte       // CSFIVERIFY
	NoPrefixes   bool           // CSFIDSENCNP
}

// Bytes returns the cell in IBM's layout. Its label must have been parsed.
func (c Cell) Bytes() []byte {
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

// Parse reads a cell. It fails with [codes.BadCell].
func Parse(b []byte) (Cell, error) {
	switch {
	case len(b) != Size:
		return Cell{}, codes.BadCell.Because("the encryption cell has %d bytes, not %d", len(b), Size)
	case b[0] != algorithmAES:
		return Cell{}, codes.BadCell.Because("the encryption cell names algorithm X'%02X', not AES", b[0])
	case b[1] != keyLength256:
		return Cell{}, codes.BadCell.Because("the encryption cell names key length X'%02X', not 256 bits", b[1])
	case b[74] != modeXTS:
		return Cell{}, codes.BadCell.Because("the encryption cell names mode X'%02X', not XTS", b[74])
	case b[91]&verifiedWithV1 != verifiedWithV1:
		return Cell{}, codes.BadCell.Because("the encryption cell has no verification value of version 1")
	}
	label, err := names.ParseKeyLabel(ebcdic.Field(b[2:66]))
	if err != nil {
		return Cell{}, codes.BadCell.Because("in the encryption cell, %v", err)
	}
	return Cell{
		KeyLabel:     label,
		ICV:          ICV(b[66:74]),
		Verification: [16]byte(b[75:91]),
		NoPrefixes:   b[92]&noPrefixes != 0,
	}, nil
}
