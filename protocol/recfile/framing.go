package recfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/bits"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Framing is the way a file marks off variable records.
type Framing string

// The framings.
const (
	// Detect has a reader tell the framing from the start of the file. RDW
	// records that themselves hold RDWs are taken for blocks; name the framing
	// to read those. To a writer it means RDW.
	Detect Framing = ""
	// RDW is IBM's record descriptor word, as FTP sends it.
	RDW Framing = "rdw"
	// BDW is blocks of RDW records, each after a block descriptor word.
	BDW Framing = "bdw"
	// Exclusive has lengths that leave out the RDW. It is GnuCOBOL's default.
	Exclusive Framing = "rdw-exclusive"
	// LittleEndian has the bytes of each length reversed.
	LittleEndian Framing = "rdw-le"
	// LittleEndianExclusive has both variations.
	LittleEndianExclusive Framing = "rdw-le-exclusive"
)

// In the order in which they are tried. A BDW file also reads as RDW records.
var framings = []Framing{BDW, RDW, Exclusive, LittleEndian, LittleEndianExclusive}

const (
	wordSize = 4

	// The bits of a segment code.
	moreFollows = 1
	continues   = 2
)

// ParseFraming takes the name of a framing, or nothing for [Detect].
func ParseFraming(s string) (Framing, error) {
	f := Framing(strings.ToLower(s))
	if f != Detect && !slices.Contains(framings, f) {
		return Detect, codes.Invalid.Because("%.20q is not a framing of variable records", s).Try("use one of %v", framings)
	}
	return f, nil
}

// A dialect is how a framing spells a length.
type dialect struct {
	counted  int // bytes of the RDW that a length includes
	reversed bool
}

func (f Framing) dialect() dialect {
	d := dialect{counted: wordSize, reversed: f == LittleEndian || f == LittleEndianExclusive}
	if f == Exclusive || f == LittleEndianExclusive {
		d.counted = 0
	}
	return d
}

// order converts between the dialect's byte order and big-endian.
func (d dialect) order(length uint16) uint16 {
	if d.reversed {
		return bits.ReverseBytes16(length)
	}
	return length
}

func (f Framing) describe() string {
	switch f {
	case BDW:
		return "blocks with BDWs"
	case Exclusive:
		return "RDWs whose length leaves out the RDW itself"
	case LittleEndian:
		return "little-endian RDWs"
	case LittleEndianExclusive:
		return "little-endian RDWs whose length leaves out the RDW itself"
	default:
		return "standard RDWs and no BDWs"
	}
}

// A sample is the start of a file, long enough for several of any segment.
type sample struct {
	data  []byte
	whole bool
}

// try reads the sample in one framing.
func (s sample) try(f Framing) (r *VariableReader, fits bool) {
	r = newVariableReader(bufio.NewReaderSize(bytes.NewReader(s.data), 1<<16+wordSize), f, MaxRecord)
	for r.err == nil {
		_, _ = r.ReadRecord() // the error stays in r
	}
	return r, errors.Is(r.err, io.EOF) || r.cut && !s.whole
}

// detect returns the framing that fits or, failing that, the one that reads the
// most records, so that the error is reported where the damage is.
func (s sample) detect() (best Framing, fits bool) {
	best, most := RDW, int64(0)
	for _, f := range framings {
		r, fits := s.try(f)
		if f == BDW {
			// A good start decides, or a damaged block would pass for a record.
			if r.blocks > 0 || r.records > 1 || fits && r.records > 0 {
				return f, fits
			}
		} else if fits {
			return f, true
		}
		if r.records > most {
			best, most = f, r.records
		}
	}
	return best, false
}

// choose settles the framing, and refuses one that is plainly not the file's.
func (s sample) choose(asked Framing) (Framing, error) {
	if asked != Detect {
		if _, fits := s.try(asked); fits {
			return asked, nil
		}
	}
	found, fits := s.detect()
	if asked == Detect {
		return found, nil
	}
	if fits {
		return "", codes.Invalid.Because("the file does not read as %s: it has %s", asked, found.describe()).
			Try("read it with the framing %s", found)
	}
	return asked, nil
}
