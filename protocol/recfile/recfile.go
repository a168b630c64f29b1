// Package recfile turns the files that users bring into records, and records
// back into such files. All of it streams, in memory bounded by one record.
//
// # Text
//
// A line is a record in an EBCDIC code page. Text is read as UTF-8 or UTF-16,
// with or without a byte-order mark, with lines ended by LF, CRLF or CR, and is
// written as UTF-8 with LF. Nothing is cut or replaced. Records that are written
// as text read back the same, unless so many X'00' open them that they pass for
// UTF-16. Text comes back the same but for its encoding, its line ends and,
// with fixed records, trailing blanks.
//
// # Variable records
//
// Each record, or segment of a spanned one, follows a record descriptor word:
//
//	offset length
//	     0      2  length, with these four bytes
//	     2      1  0 a whole record, 1 its first segment, 3 a middle, 2 its last
//	     3      1  zero
//
// Blocks of them may each follow a block descriptor word: a length like the
// RDW's and two zero bytes or, if the top bit is set, a length of 31 bits.
// [Framing] lists the variations.
package recfile

// Reader is a source of records.
type Reader interface {
	// ReadRecord returns the next record, and io.EOF after the last. The
	// record is valid until the next call.
	ReadRecord() ([]byte, error)
}

// Writer takes records, and holds some back until Flush.
type Writer interface {
	WriteRecord(record []byte) error
	Flush() error
}

const (
	bufferBytes = 256 << 10

	// MaxRecord is the length of the longest record that is read.
	MaxRecord = 16 << 20
)

// limit turns the caller's limit on a record, or zero for none, into one that
// bounds memory.
func limit(n int) int {
	if n <= 0 || n > MaxRecord {
		return MaxRecord
	}
	return n
}
