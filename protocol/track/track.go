// Package track places blocks on the tracks of an IBM 3390, which gives each
// block of an encrypted data set the prefix that it would have on z/OS.
package track

import "encoding/binary"

// PrefixSize is the length of a [Prefix] in bytes.
const PrefixSize = 8

// Prefix stands in the clear before each block and is half of its tweak. IBM
// maps it with the IGGEBPFX macro.
//
//	offset length
//	     0      1  X'80' the block is encrypted
//	     1      2  reserved
//	     3      4  track, counted from 0
//	     7      1  record on the track, counted from 1
type Prefix [PrefixSize]byte

const encrypted = 0x80

// Encrypted reports whether the block is encrypted, EBPEncrypted.
func (p Prefix) Encrypted() bool { return p[0]&encrypted != 0 }

// Clear returns the prefix of a block in the same place that is not encrypted.
func (p Prefix) Clear() Prefix {
	p[0] &^= encrypted
	return p
}

// Track returns the block's relative track number, EBPTTTT.
func (p Prefix) Track() uint32 { return binary.BigEndian.Uint32(p[3:]) }

// Record returns the block's number on its track, EBPR.
func (p Prefix) Record() uint8 { return p[7] }

// A track is a row of 34-byte cells.
const cellsPerTrack = 1729

// cells returns the room that a keyless block takes, gaps and count area included.
func cells(length int) int {
	checkBytes := 6 * (ceilDiv(length+6, 232) + 1)
	return 10 + 9 + ceilDiv(length+checkBytes, 34)
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// Cursor follows a data set from block to block. Its zero value is at the start.
type Cursor struct {
	Track     uint32
	Record    uint8
	CellsUsed uint16
}

// Next places a block of the given length, which counts the prefix if the data
// set has prefixes. It returns the prefix of that block when encrypted.
func (c *Cursor) Next(length int) Prefix {
	need := cells(length)
	if int(c.CellsUsed)+need > cellsPerTrack {
		*c = Cursor{Track: c.Track + 1}
	}
	c.CellsUsed += uint16(need)
	c.Record++

	var p Prefix
	binary.BigEndian.PutUint64(p[:], encrypted<<56|uint64(c.Track)<<8|uint64(c.Record))
	return p
}
