package dsfile

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/keyplex/keyplex/protocol/track"
)

// TrailerSize is the length of a trailer in bytes.
const TrailerSize = 48

const trailerMark = 0xFFFFFFFF

func (w *walker) trailer() []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 4, TrailerSize), trailerMark)
	for _, n := range []int64{w.totals.Blocks, w.totals.Bytes, w.totals.Records, w.totals.Clear} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	b = binary.BigEndian.AppendUint32(b, w.cursor.Track)
	b = append(binary.BigEndian.AppendUint16(b, w.cursor.CellsUsed), w.cursor.Record, 0)
	binary.BigEndian.PutUint32(b, w.checksum(b))
	return b
}

// ParseTrailer returns the place after a trailer that ends at the given offset,
// so that a file can grow without being read.
func ParseTrailer(h Header, b []byte, end int64) (Mark, error) {
	if len(b) != TrailerSize {
		return Mark{}, errors.New("the file is cut inside its trailer")
	}
	count := func(at int) int64 { return int64(binary.BigEndian.Uint64(b[at:])) }
	w := newWalker(h, Mark{
		track.Cursor{Track: binary.BigEndian.Uint32(b[40:]), CellsUsed: binary.BigEndian.Uint16(b[44:]), Record: b[46]},
		Totals{Blocks: count(8), Bytes: count(16), Records: count(24), Clear: count(32), Stored: end},
	})
	if !bytes.Equal(b, w.trailer()) {
		return Mark{}, errors.New("the trailer fails its checksum")
	}
	return w.Mark, nil
}
