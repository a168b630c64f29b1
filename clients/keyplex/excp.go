package keyplex

import (
	"github.com/keyplex/keyplex/clients/internal/pipeline"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/smf"
	"github.com/keyplex/keyplex/protocol/track"
)

// RawBlock is a block as it lies on the volume, which is how EXCP has it.
type RawBlock struct {
	// Prefix is the one that the block has or, in a data set without prefixes, would have.
	Prefix track.Prefix
	// Data is encrypted if the prefix says so.
	Data []byte
	// Padding counts the zeros that end Data once it is decrypted, and are no part
	// of the block. Only QSAM adds them, to a block of under 16 bytes.
	Padding int
}

func errOnlyEXCP() error {
	return codes.Invalid.Because("the data set is open only for EXCP").Try("use raw blocks, or open it without EXCP")
}

func (u *use) checkEXCP(d DataSet) error {
	switch {
	case d.Type == layout.Extended || d.Type == layout.Tape:
		return codes.Invalid.Because("%s is of type %s, which has no raw blocks", d.Name, d.Type).Try("use blocks or records")
	case d.Encrypted && !u.options.EncryptOK:
		return codes.EXCPNotEnabled.Because("%s is encrypted, and the program uses EXCP without DSENCRYPT=OK", d.Name).
			Try("have the program call IGGENC, and open it with EncryptOK")
	}
	return nil
}

// ReadRaw returns the next block without decrypting it, or io.EOF.
func (r *Reader) ReadRaw() (RawBlock, error) {
	for {
		if err := r.checkEXCP(r.dataSet); err != nil {
			return RawBlock{}, err
		}
		blocks, err := r.next(1)
		if err == nil {
			r.access, r.unread = smf.EXCP, nil
			r.records.Resume(r.last.Block)
			frame := blocks[0].Frame
			return RawBlock{frame.Prefix(), frame.Text(), len(frame.Text()) - frame.Length()}, nil
		}
		if !r.goesOn(err) {
			return RawBlock{}, err
		}
	}
}

// Place returns the prefix that a raw block of the given length will have, after
// those placed before it. So a whole list can be encrypted before it is written.
// [track.Prefix.Clear] makes it that of a block that is not encrypted.
func (w *Writer) Place(length int) track.Prefix { return w.prefixOf(&w.placed, length) }

func (w *Writer) prefixOf(cursor *track.Cursor, length int) track.Prefix {
	prefix := cursor.Next(w.trackLength(length))
	if !w.DataSet.Encrypted {
		return prefix.Clear()
	}
	return prefix
}

func (w *Writer) trackLength(length int) int {
	if w.DataSet.Encrypted {
		length = max(length, layout.MinBlock)
	}
	return w.DataSet.PrefixLength() + length
}

// WriteRaw adds a block as it is. Its prefix must be the next that was placed.
func (w *Writer) WriteRaw(b RawBlock) error {
	if w.as(smf.EXCP) == nil {
		w.err = w.writeRaw(b)
	}
	return w.err
}

func (w *Writer) writeRaw(b RawBlock) error {
	if err := w.checkEXCP(w.DataSet); err != nil {
		return err
	}
	if err := w.checkLength(b.Data); err != nil {
		return err
	}
	number := w.Note().Block + 1
	switch want := w.prefixOf(&w.written, len(b.Data)); {
	case b.Prefix != want && (b.Prefix != want.Clear() || w.DataSet.NoPrefixes):
		return codes.Invalid.Because("block %d has the prefix X'%X', and belongs at X'%X'", number, b.Prefix, want).
			Try("place each block once, and write them in that order; without prefixes, all must be encrypted")
	case b.Padding != 0 || len(b.Data) == 0 || len(b.Data) > w.DataSet.BlockSize:
		return codes.Invalid.Because("block %d has %d bytes, %d of them padding", number, len(b.Data), b.Padding).Try("write 1 to %d, and no padding", w.DataSet.BlockSize)
	}
	form := pipeline.Unsealed
	if b.Prefix.Encrypted() {
		form = pipeline.Sealed
	}
	if w.DataSet.Format.IsVariable() && w.DataSet.Encrypted {
		return w.pipe.Add(b.Data, form) // its descriptor words cannot be seen
	}
	return w.addBlock(b.Data, form)
}
