package smf

import (
	"encoding/hex"
	"math"
	"slices"

	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/names"
)

// A section of the extended segment opens with 0(2) its length and 3(1) its type.
type sectionType byte

const (
	// 4(8) step, 12(8) program, 20(8) job ID
	stepSection sectionType = 3
	// 4(2) X'8000' a block size and X'4000' flags are present, 6(8) block size,
	// 14 SMF14FLG1. IBM counts this section from byte 4, and so puts that at 10.
	extraSection sectionType = 5
	diskSection  sectionType = 9
	tapeSection  sectionType = 10
)

var sectionSizes = map[sectionType]int{stepSection: 28, extraSection: 16, diskSection: 72, tapeSection: 132}

const (
	segmentLengthSize = 2
	descriptorSize    = 4

	hasBlockSize = 0x8000
	hasFlags     = 0x4000
	encryptOK    = 0x08

	aes256 = 0x0100
)

func newSection(t sectionType) []byte {
	s := make([]byte, sectionSizes[t])
	be.PutUint16(s, uint16(len(s)))
	s[3] = byte(t)
	return s
}

func (a *Activity) extension() []byte {
	step := newSection(stepSection)
	ebcdic.PutField(step[4:12], a.Step)
	ebcdic.PutField(step[12:20], a.Program)
	ebcdic.PutField(step[20:28], a.JobID)

	extra := newSection(extraSection)
	be.PutUint16(extra[4:], hasBlockSize|hasFlags)
	be.PutUint64(extra[6:], uint64(a.BlockSize))
	extra[14] = bit[byte](a.EncryptOK, encryptOK)

	segment := slices.Concat(make([]byte, segmentLengthSize), step, extra, a.Disk.section(), a.Tape.section())
	be.PutUint16(segment, uint16(len(segment)))
	return segment
}

func (a *Activity) parseExtension(b []byte) error {
	if len(b) < segmentLengthSize || be.Uint16(b) < segmentLengthSize || int(be.Uint16(b)) > len(b) {
		return damaged("the extended segment does not fit the SMF record of %q", a.DataSet)
	}
	for b = b[segmentLengthSize:be.Uint16(b)]; len(b) > 0; b = b[be.Uint16(b):] {
		if len(b) < descriptorSize || be.Uint16(b) < descriptorSize || int(be.Uint16(b)) > len(b) {
			return damaged("a section does not fit the SMF record of %q", a.DataSet)
		}
		t, length := sectionType(b[3]), int(be.Uint16(b))
		if (t == diskSection || t == tapeSection) && length < sectionSizes[t] {
			return damaged("section %d in the SMF record of %q has only %d bytes", t, a.DataSet, length)
		}
		// Older systems write shorter sections; what they lack reads as zeros.
		s := make([]byte, sectionSizes[t])
		copy(s, b[:length])
		switch t {
		case stepSection:
			a.Step, a.Program, a.JobID = text(s[4:12]), text(s[12:20]), text(s[20:28])
		case extraSection:
			if be.Uint16(s[4:])&hasBlockSize != 0 {
				a.BlockSize = int(min(be.Uint64(s[6:]), math.MaxInt32))
			}
			a.EncryptOK = s[14]&encryptOK != 0
		case diskSection:
			a.Disk = parseDisk(s)
		case tapeSection:
			a.Tape = parseTape(s)
		}
	}
	return nil
}

// DiskEncryption is section 9, which an encrypted data set on disk has.
//
//	offset length
//	     4      1  X'80' encrypted, X'20' no prefixes, X'10' the key is archived
//	     6      2  X'0100': AES, 256 bits
//	     8     64  key label
type DiskEncryption struct {
	Encrypted   bool           `json:"encrypted"`
	NoPrefixes  bool           `json:"no_prefixes"`  // SMF14DSENCNP
	ArchivedKey bool           `json:"archived_key"` // it may only decrypt
	KeyLabel    names.KeyLabel `json:"key_label"`
}

func (d *DiskEncryption) section() []byte {
	if d == nil {
		return nil
	}
	s := newSection(diskSection)
	s[4] = bit[byte](d.Encrypted, 0x80) | bit[byte](d.NoPrefixes, 0x20) | bit[byte](d.ArchivedKey, 0x10)
	be.PutUint16(s[6:], bit[uint16](d.Encrypted, aes256))
	ebcdic.PutField(s[8:72], d.KeyLabel)
	return s
}

func parseDisk(s []byte) *DiskEncryption {
	return &DiskEncryption{
		Encrypted: s[4]&0x80 != 0, NoPrefixes: s[4]&0x20 != 0, ArchivedKey: s[4]&0x10 != 0,
		KeyLabel: names.KeyLabel(text(s[8:72])),
	}
}

// TapeSection is section 10, on the encryption and compression of a tape file.
//
//	offset length
//	     4      1  X'80' encrypted, X'40' compressed
//	     5      1  X'80' the key is archived, X'40' EncryptOK, X'20' CompressOK
//	     6      2  X'0100': AES, 256 bits
//	     8      1  0: XTS
//	    12     64  key label
//	    76      8  ICV
//	    84     16  verification value
//	   100     32  the four counts, 8 bytes each
type TapeSection struct {
	Encrypted       bool           `json:"encrypted"`    // SMF14TDSEnc
	Compressed      bool           `json:"compressed"`   // SMF14TDSCmp
	ArchivedKey     bool           `json:"archived_key"` // SMF14TDSENCARCHKEY
	EncryptOK       bool           `json:"encrypt_ok"`   // SMF14TENCRYPTOK
	CompressOK      bool           `json:"compress_ok"`  // SMF14TCOMPRESSOK
	KeyLabel        names.KeyLabel `json:"key_label,omitempty"`
	ICV             ICV            `json:"icv,omitzero"`
	Verification    Verification   `json:"verification,omitzero"`
	UserBlocks      uint64         `json:"user_blocks"`
	PhysicalBlocks  uint64         `json:"physical_blocks"`
	UserBytes       uint64         `json:"user_bytes"`
	CompressedBytes uint64         `json:"compressed_bytes"`
}

// ICV is that of the data set's encryption cell.
type ICV [8]byte

// MarshalText returns the value in hexadecimal.
func (v ICV) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, v[:]), nil }

// Verification is the verification value of the data set's encryption cell.
type Verification [16]byte

// MarshalText returns the value in hexadecimal.
func (v Verification) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, v[:]), nil }

func (t *TapeSection) section() []byte {
	if t == nil {
		return nil
	}
	s := newSection(tapeSection)
	s[4] = bit[byte](t.Encrypted, 0x80) | bit[byte](t.Compressed, 0x40)
	s[5] = bit[byte](t.ArchivedKey, 0x80) | bit[byte](t.EncryptOK, 0x40) | bit[byte](t.CompressOK, 0x20)
	be.PutUint16(s[6:], bit[uint16](t.Encrypted, aes256))
	ebcdic.PutField(s[12:76], t.KeyLabel)
	copy(s[76:], t.ICV[:])
	copy(s[84:], t.Verification[:])
	for i, count := range []uint64{t.UserBlocks, t.PhysicalBlocks, t.UserBytes, t.CompressedBytes} {
		be.PutUint64(s[100+8*i:], count)
	}
	return s
}

func parseTape(s []byte) *TapeSection {
	return &TapeSection{
		Encrypted: s[4]&0x80 != 0, Compressed: s[4]&0x40 != 0,
		ArchivedKey: s[5]&0x80 != 0, EncryptOK: s[5]&0x40 != 0, CompressOK: s[5]&0x20 != 0,
		KeyLabel: names.KeyLabel(text(s[12:76])), ICV: ICV(s[76:]), Verification: Verification(s[84:]),
		UserBlocks: be.Uint64(s[100:]), PhysicalBlocks: be.Uint64(s[108:]),
		UserBytes: be.Uint64(s[116:]), CompressedBytes: be.Uint64(s[124:]),
	}
}
