package cds

import (
	"math"
	"time"

	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/smf"
)

// Collected is a DCOLLECT record of type M or B. Offsets leave out the record
// descriptor word.
//
//	both   0   2  length: 448 or 324
//	       4   2  type
//	       6   2  version, 1
//	       8   4  system
//	      12   8  time and date of the collection, as in SMF
//	      24  44  data set name
//	      69   1  D for disk or T for tape
//	      70   2  DSORG
//	      72   4  size in KB
//	      76   8  time and date of the copy
//	M    184   1  X'01' encrypted
//	     238   1  X'80' empty, X'10' the cell is present
//	     352  96  ENCRYPTA cell
//	B    185   1  X'20' RETAINDAYS was given, X'08' encrypted, X'02' the cell is present
//	     228  96  ENCRYPTA cell
type Collected struct {
	Backup                             bool
	Name                               names.DataSet
	Made                               time.Time
	Bytes                              int64
	OnTape, Empty, Retained, Encrypted bool
	// Cell is zero if the inventory has none.
	Cell encrypta.Cell
}

// Record returns the record as a system collects it.
func (c Collected) Record(system string, now time.Time) ([]byte, error) {
	r, kind := make([]byte, 448), "M"
	if c.Backup {
		r, kind = r[:324], "B"
		r[185] = bit(c.Retained, 0x20) | bit(c.Encrypted, 0x08) | bit(c.Cell.Encrypts(), 0x02)
	} else {
		r[184], r[238] = bit(c.Encrypted, 0x01), bit(c.Empty, 0x80)|bit(c.Cell.Encrypts(), 0x10)
	}
	device := "D"
	if c.OnTape {
		device = "T"
	}
	be.PutUint16(r, uint16(len(r)))
	ebcdic.PutField(r[4:6], kind)
	be.PutUint16(r[6:], 1)
	ebcdic.PutField(r[8:12], system)
	ebcdic.PutField(r[24:68], c.Name)
	ebcdic.PutField(r[69:70], device)
	be.PutUint16(r[70:], 0x4000) // PS
	be.PutUint32(r[72:], uint32(min((c.Bytes+1023)/1024, math.MaxInt32)))
	copy(r[len(r)-encrypta.Size:], c.Cell.Bytes())
	if err := smf.PutTime(r[12:], now); err != nil {
		return nil, err
	}
	return r, smf.PutTime(r[76:], c.Made)
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
