package cds

import (
	"bytes"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	keySize       = 44
	extensionType = 0x03
	// plainEnd is where the compressed characters of a key begin.
	plainEnd = keySize - 3
)

// specials are . $ - # and @, which lie X'40' above their six bits. Letters and
// digits lie X'C0' above theirs.
var specials = []byte{0x4B, 0x5B, 0x60, 0x7B, 0x7C}

// Key is that of an MCDX record: X'03' and the name in 43 bytes.
type Key struct {
	Bytes [keySize]byte
	// Compressed is MCDF_MCDX_KCONV: the name has 44 characters, and the last four
	// take six bits each.
	Compressed bool
}

// KeyOf returns the key for a name that has been parsed.
func KeyOf(name names.DataSet) Key {
	var text [keySize]byte
	ebcdic.PutField(text[:], name)
	k := Key{Bytes: [keySize]byte{extensionType}, Compressed: len(name) == keySize}
	if copy(k.Bytes[1:], text[:]); k.Compressed {
		var packed uint32
		for _, c := range text[keySize-4:] {
			packed = packed<<6 | uint32(c&0x3F)
		}
		copy(k.Bytes[plainEnd:], be.AppendUint32(nil, packed)[1:])
	}
	return k
}

// Name is the reverse of [KeyOf].
func (k Key) Name() (names.DataSet, error) {
	text := k.Bytes[1:]
	if k.Compressed {
		packed := be.Uint32(k.Bytes[plainEnd-1:])
		text = bytes.Clone(k.Bytes[1:plainEnd])
		for shift := 18; shift >= 0; shift -= 6 {
			c := byte(packed>>shift)&0x3F | 0x40
			if bytes.IndexByte(specials, c) < 0 {
				c |= 0xC0
			}
			text = append(text, c)
		}
	}
	name, err := names.ParseDataSet(ebcdic.Field(text))
	if err != nil || KeyOf(name) != k {
		return "", codes.Invalid.Because("X'%X' is not the key of an MCDX record", k.Bytes)
	}
	return name, nil
}
