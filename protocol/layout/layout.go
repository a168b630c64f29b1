// Package layout holds the rules by which records are gathered into blocks.
package layout

import (
	"cmp"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Format is a record format, RECFM.
type Format string

// The record formats.
const (
	// Fixed has one record of a fixed length in each block.
	Fixed Format = "F"
	// FixedBlocked has as many records of a fixed length as fit in each block.
	FixedBlocked Format = "FB"
	// Undefined has blocks and no records. It holds any file.
	Undefined Format = "U"
)

// Lengths of a block, in bytes and without its prefix.
const (
	// MinBlock is the least that XTS can encrypt.
	MinBlock = 16
	// HalfTrack is the most at which a 3390 track holds two encrypted blocks.
	HalfTrack = 27990
	// MaxBlock is the most that a disk data set may have.
	MaxBlock = 32760
)

// Layout is the shape of a data set. Its zero value resolves to one for a plain file.
type Layout struct {
	Format       Format `json:"recfm"`
	RecordLength int    `json:"lrecl"`
	BlockSize    int    `json:"blksize"`
}

// Resolve checks the layout of an encrypted data set and fills in what was
// left out. A block size of zero becomes the one that uses a track best.
func (l Layout) Resolve() (Layout, error) {
	l.Format = Format(names.Fold(string(l.Format)))
	if l.Format == "" {
		l.Format = Undefined
		if l.RecordLength != 0 {
			l.Format = FixedBlocked
		}
	}
	if err := checkLength("LRECL", l.RecordLength); err != nil {
		return Layout{}, err
	}
	if err := checkLength("BLKSIZE", l.BlockSize); err != nil {
		return Layout{}, err
	}
	switch l.Format {
	case Undefined:
		if l.RecordLength != 0 {
			return Layout{}, codes.Invalid.Because("RECFM U has no record length").Try("leave out LRECL, or use RECFM FB")
		}
		l.BlockSize = cmp.Or(l.BlockSize, HalfTrack)
		return l, nil
	case Fixed, FixedBlocked:
		return l.resolveFixed()
	default:
		return Layout{}, codes.Invalid.Because("record format %.20q is not supported", l.Format).Try("use F, FB, or none for a plain file")
	}
}

func (l Layout) resolveFixed() (Layout, error) {
	if l.RecordLength == 0 {
		return Layout{}, codes.Invalid.Because("RECFM %s needs a record length", l.Format).Try("give LRECL, such as --lrecl 80")
	}
	best := l.RecordLength
	if l.Format == FixedBlocked {
		best *= max(1, HalfTrack/l.RecordLength)
	}
	l.BlockSize = cmp.Or(l.BlockSize, best)
	if l.BlockSize%l.RecordLength != 0 || l.Format == Fixed && l.BlockSize != l.RecordLength {
		return Layout{}, codes.Invalid.Because("BLKSIZE %d does not suit RECFM %s with LRECL %d", l.BlockSize, l.Format, l.RecordLength).
			Try("leave out BLKSIZE, which then is %d", best)
	}
	return l, nil
}

func checkLength(keyword string, n int) error {
	switch {
	case n < 0 || n > MaxBlock:
		return codes.Invalid.Because("%s %d is out of range", keyword, n).Try("use %d to %d", MinBlock, MaxBlock)
	case n != 0 && n < MinBlock:
		return codes.RecordTooShort.Because("%s %d is under the %d bytes that encryption needs", keyword, n, MinBlock).
			Try("store it as a plain file, with no record options")
	}
	return nil
}

// CheckWhole fails unless n bytes make whole records.
func (l Layout) CheckWhole(n int64) error {
	if l.RecordLength == 0 || n%int64(l.RecordLength) == 0 {
		return nil
	}
	return codes.Invalid.Because("%d bytes are not whole records of %d bytes: after record %d, %d bytes are left over",
		n, l.RecordLength, n/int64(l.RecordLength), n%int64(l.RecordLength)).
		Try("check LRECL and that the file was transferred as binary, or store it as a plain file, with no record options")
}

// Wire returns a resolved layout as the API sends it.
func (l Layout) Wire() *keyplexv1.Layout {
	return &keyplexv1.Layout{Recfm: string(l.Format), Lrecl: uint32(l.RecordLength), Blksize: uint32(l.BlockSize)}
}

// FromWire is the reverse of [Layout.Wire].
func FromWire(l *keyplexv1.Layout) Layout {
	return Layout{Format: Format(l.GetRecfm()), RecordLength: int(l.GetLrecl()), BlockSize: int(l.GetBlksize())}
}
