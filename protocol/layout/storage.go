package layout

import (
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/track"
)

// Type is the kind of a sequential data set, DSNTYPE.
type Type string

// The types.
const (
	// Basic holds up to [MaxBasicTracks] tracks.
	Basic Type = "BASIC"
	// Large is Basic without that limit.
	Large Type = "LARGE"
	// Extended may be compressed, and is closed to EXCP.
	Extended Type = "EXTENDED"
	// Tape is a file on a tape.
	Tape Type = "TAPE"
)

// MaxBasicTracks is the size of the largest data set of type [Basic].
const MaxBasicTracks = 65535

// ParseType checks the type of a data set on disk. Empty stays empty.
func ParseType(s string) (Type, error) {
	switch t := Type(names.Fold(s)); t {
	case "", Basic, Large, Extended:
		return t, nil
	default:
		return "", codes.Invalid.Because("there is no data set type %.20q", s).Try("use basic, large or extended")
	}
}

// Storage is what a layout must suit.
type Storage struct {
	Type       Type `json:"dsntype"`
	Encrypted  bool `json:"encrypted"`
	Compressed bool `json:"compressed"`
	// NoPrefixes is for encrypted data sets that only EXCP reads and writes.
	NoPrefixes bool `json:"no_prefixes"`
}

// PrefixLength returns how many bytes each block's prefix takes on a track.
func (s Storage) PrefixLength() int {
	if s.Encrypted && !s.NoPrefixes {
		return track.PrefixSize
	}
	return 0
}

// ENCNPBLK returns the catalog's field of that name: X'00' if blocks are encrypted
// and have prefixes, X'01' if they have none, and X'FF' if they are not encrypted.
func (s Storage) ENCNPBLK() byte {
	switch {
	case !s.Encrypted:
		return 0xFF
	case s.NoPrefixes:
		return 0x01
	}
	return 0x00
}

// COMPIND returns the catalog's field of that name: X'40' extended format, X'20'
// compressed, X'08' encrypted.
func (s Storage) COMPIND() (flags byte) {
	for flag, on := range map[byte]bool{0x40: s.Type == Extended, 0x20: s.Compressed, 0x08: s.Encrypted} {
		if on {
			flags |= flag
		}
	}
	return flags
}

// bestBlock is the system-determined block size before records are considered.
func (s Storage) bestBlock() int {
	if s.Type == Tape {
		return MaxBlock
	}
	return HalfTrack + track.PrefixSize - s.PrefixLength()
}

// CheckMinimums applies IBM's rules, which keep blocks long enough for XTS.
func (s Storage) CheckMinimums(l Layout) error {
	if !s.Encrypted || s.Compressed {
		return nil
	}
	code, remedy, leastRecord := codes.RecordTooShort, "use --compress, or store it as a plain file, with no record options", 0
	switch {
	case s.Type == Tape:
		code = codes.TapeTooShort
		if l.Format.IsFixed() && l.Format.IsBlocked() {
			leastRecord = 2
		}
	case s.Type == Extended:
	case l.Format.IsFixed():
		leastRecord = MinBlock
	case l.Format.IsVariable():
		leastRecord = MinBlock - DescriptorSize
	}
	switch {
	case l.RecordLength < leastRecord:
		return code.Because("LRECL %d is under the %d bytes that encryption needs with RECFM %s", l.RecordLength, leastRecord, l.Format).Try("%s", remedy)
	case l.BlockSize < MinBlock:
		return code.Because("BLKSIZE %d is under the %d bytes that encryption needs", l.BlockSize, MinBlock).Try("%s", remedy)
	}
	return nil
}

// Wire returns the storage as the API sends it.
func (s Storage) Wire() *keyplexv1.Storage {
	return &keyplexv1.Storage{Type: string(s.Type), Encrypted: s.Encrypted, Compressed: s.Compressed, NoPrefixes: s.NoPrefixes}
}

// StorageFromWire is the reverse of [Storage.Wire].
func StorageFromWire(s *keyplexv1.Storage) Storage {
	return Storage{Type: Type(s.GetType()), Encrypted: s.GetEncrypted(), Compressed: s.GetCompressed(), NoPrefixes: s.GetNoPrefixes()}
}
