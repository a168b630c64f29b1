// Package cds writes the archive's inventory in the layouts that IBM publishes
// for the control data sets of DFSMShsm and for DCOLLECT. Integers are big-endian
// and text is EBCDIC. A field that is not named here is zero.
//
//	every record  0  44  key
//	             44   2  length
//	             46   1  type: X'00' MCD, X'03' MCDX, X'24' MCC
//	             48   8  time of the last update, as STCK gives it
//	             56   8  time of creation
//	MCD         496   1  X'20' there is an MCDX, X'10' its key is compressed
//	            497   3  the end of that key, if it is
//	MCDX         64  96  ENCRYPTA cell
//	            160  44  data set name
//	MCC         371   1  X'40' the extension has a cell
//	            380  96  ENCRYPTA cell, in the 142-byte extension
package cds

import (
	"encoding/binary"
	"time"

	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/names"
)

// The names of the files on archive tapes.
const (
	MigrationTape names.DataSet = "DFHSM.HMIGTAPE.DATASET"
	BackupTape    names.DataSet = "DFHSM.BACKTAPE.DATASET"
)

var be = binary.BigEndian

// MCD returns the record of a migration. Extended says that it has an MCDX.
func MCD(name names.DataSet, made time.Time, extended bool) []byte {
	r := newRecord(520, 0x00, made)
	if ebcdic.PutField(r[:keySize], name); extended {
		r[496] = 0x20
		if key := KeyOf(name); key.Compressed {
			r[496] |= 0x10
			copy(r[497:], key.Bytes[keySize-3:])
		}
	}
	return r
}

// MCDX returns the extension of a migration's record.
func MCDX(name names.DataSet, made time.Time, cell encrypta.Cell) []byte {
	r, key := newRecord(440, extensionType, made), KeyOf(name)
	copy(r, key.Bytes[:])
	copy(r[64:], cell.Bytes())
	ebcdic.PutField(r[160:204], name)
	return r
}

// MCC returns the record of a backup version that is on one volume.
func MCC(version names.DataSet, made time.Time, cell encrypta.Cell) []byte {
	r := newRecord(380+142, 0x24, made)
	if ebcdic.PutField(r[:keySize], version); cell.Encrypts() {
		r[371] = 0x40
	}
	copy(r[380:], cell.Bytes())
	return r
}

func newRecord(length int, kind byte, made time.Time) []byte {
	// The clock counts from 1900, and its bit 51 is a microsecond.
	const secondsBeforeUnix = 2208988800
	clock := uint64(made.UnixMicro()+secondsBeforeUnix*1e6) << 12
	r := make([]byte, length)
	be.PutUint16(r[44:], uint16(length))
	r[46] = kind
	be.PutUint64(r[48:], clock)
	be.PutUint64(r[56:], clock)
	return r
}
