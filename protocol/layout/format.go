package layout

import (
	"regexp"
	"strings"
)

// Format is a record format, RECFM. A last letter A or M, which says that each
// record opens with a printer's control character, is kept and changes nothing.
type Format string

// The record formats.
const (
	// Fixed has one record of a fixed length in each block.
	Fixed Format = "F"
	// FixedBlocked has as many records of a fixed length as fit in each block.
	FixedBlocked Format = "FB"
	// FixedStandard is FixedBlocked in which only the last block may be short.
	FixedStandard Format = "FBS"
	// Variable has one record of any length in each block.
	Variable Format = "V"
	// VariableBlocked has as many whole records as fit in each block.
	VariableBlocked Format = "VB"
	// Spanned is Variable in which a long record goes on in the next block.
	Spanned Format = "VS"
	// SpannedBlocked fills every block, and cuts records wherever it must.
	SpannedBlocked Format = "VBS"
	// Undefined has blocks and no records. It holds any file.
	Undefined Format = "U"
)

var formats = regexp.MustCompile(`^([FV]B?S?|U)[AM]?$`)

// IsFixed reports whether all records have one length.
func (f Format) IsFixed() bool { return strings.HasPrefix(string(f), "F") }

// IsVariable reports whether blocks and records open with descriptor words.
func (f Format) IsVariable() bool { return strings.HasPrefix(string(f), "V") }

// IsBlocked reports whether a block may hold more than one record.
func (f Format) IsBlocked() bool { return strings.Contains(string(f), "B") }

// IsSpanned reports whether a record may lie in more than one block.
func (f Format) IsSpanned() bool { return f.IsVariable() && strings.Contains(string(f), "S") }

// IsStandard reports whether only the last block may be short.
func (f Format) IsStandard() bool { return f.IsFixed() && strings.Contains(string(f), "S") }
