package recfm

import (
	"math"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Stream appends a variable record to b as [Writer.Write] takes it: after its
// descriptor word.
func Stream(b, record []byte) ([]byte, error) {
	if len(record) > math.MaxUint16-word {
		return b, codes.Invalid.Because("a record of %d bytes is too long for a descriptor word", len(record)).Try("read its blocks as they are, with --blocks")
	}
	b = append(b, 0, 0, 0, 0)
	putWord(b[len(b)-word:], word+len(record), 0)
	return append(b, record...), nil
}
