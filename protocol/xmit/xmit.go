// Package xmit reads and writes NETDATA, the format of TSO's TRANSMIT command,
// in which data sets travel as plain files.
//
// A file is a row of segments, which join into records:
//
//	offset length
//	     0      1  length, these two bytes included
//	     1      1  X'80' first of a record, X'40' last, X'20' control record
//	     2         data
//
// A control record is its name and then text units. INMR01 opens the file, an
// INMR02 describes one step in the making of a data set, INMR03 precedes that
// data set's records, and INMR06 ends all. There is no checksum and no version.
package xmit

import (
	"iter"
	"time"
)

const (
	first   = 0x80
	last    = 0x40
	control = 0x20

	nameSize = 6
)

// The names of control records.
const (
	header      = "INMR01"
	description = "INMR02"
	start       = "INMR03"
	trailer     = "INMR06"
)

// Transmission is the content of an XMIT file.
type Transmission struct {
	Header Units
	// Files are a data set, a message, or a message and then a data set.
	Files []File

	remarks [][]byte // control records that are only passed on
}

// File is one data set of a transmission.
type File struct {
	// Steps name the utilities that restore it, the last to run first.
	Steps []Units
	// Start describes the records as they are sent.
	Start   Units
	Records iter.Seq[[]byte]
}

// NewHeader returns the header of a transmission of one file.
func NewHeader(sent time.Time) Units {
	const nobody = "KEYPLEX"
	return Units{}.WithNumber(RecordLength, cardSize).
		WithText(fromNode, nobody).WithText(fromUser, nobody).WithText(toNode, nobody).WithText(toUser, nobody).
		WithText(sentAt, sent.UTC().Format("20060102150405")).WithNumber(fileCount, 1)
}
