package smf

import (
	"cmp"
	"strings"
)

// Format is a record format as JCL spells it, such as FB, VBS or FBA.
type Format string

// The bits of DCBRECFM, in the order of JCL's letters.
var formatLetters = []struct {
	letter     string
	mask, bits byte
}{
	{"U", 0xC0, 0xC0},
	{"F", 0xC0, 0x80},
	{"V", 0xC0, 0x40},
	{"B", 0x10, 0x10},
	{"S", 0x08, 0x08},
	{"A", 0x06, 0x04},
	{"M", 0x06, 0x02},
}

func (f Format) bits() (bits byte, ok bool) {
	for _, l := range formatLetters {
		bits |= bit(strings.Contains(string(f), l.letter), l.bits)
	}
	return bits, parseFormat(bits, 0) == f
}

func parseFormat(dcb, jfcb byte) (f Format) {
	for _, l := range formatLetters {
		if cmp.Or(dcb, jfcb)&l.mask == l.bits {
			f += Format(l.letter)
		}
	}
	return f
}

// Organization is a DSORG. It is empty if it is none of these.
type Organization string

// The organizations.
const (
	Sequential  Organization = "PS"
	Partitioned Organization = "PO"
	Direct      Organization = "DA"
	Indexed     Organization = "IS"
)

var organizations = map[Organization]uint16{"": 0, Indexed: 0x8000, Sequential: 0x4000, Direct: 0x2000, Partitioned: 0x0200}

// parseOrganization prefers the JFCB, which describes the data set: to the DCB,
// a member of a library is sequential.
func parseOrganization(jfcb, dcb uint16) Organization {
	const unmovable = 0x0100
	for organization, bits := range organizations {
		if cmp.Or(jfcb, dcb)&^unmovable == bits {
			return organization
		}
	}
	return ""
}

// Access is how a program read or wrote, from SMFDCBMF. It is empty if unknown.
type Access string

// The access methods.
const (
	QSAM Access = "qsam"
	BSAM Access = "bsam"
	EXCP Access = "excp"
)

// DCBMACRF has a byte for input and one for output; its top bit is EXCP.
var (
	accesses   = map[Access]uint16{"": 0, EXCP: 0x8000, QSAM: 0x4040, BSAM: 0x2020}
	directions = map[Type]uint16{Input: 0xFF00, Output: 0x80FF}
)

func parseAccess(macrf uint16) Access {
	for _, access := range []Access{EXCP, QSAM, BSAM} {
		if macrf&accesses[access] != 0 {
			return access
		}
	}
	return ""
}
