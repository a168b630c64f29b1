// Package loadmod reads, makes and signs load modules, the programs in a library.
//
// A module is a member whose blocks are records, told apart by their first byte:
//
//	X'20' symbols (CESD)   X'40' test symbols   X'80' history (IDR)
//	X'10' scatter table    X'01' control        X'02' relocations, X'03' both
//
// The last three add X'08' at the end of the module. The block after a control
// record is text, which has no such byte, so records are found only by walking.
// The signing records, X'88', follow the end.
package loadmod

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/pds"
)

var be = binary.BigEndian

// The first byte of a record.
const (
	controlBit = 0x01
	endBit     = 0x08
	scatterID  = 0x10
	symbolsID  = 0x20
	testID     = 0x40
	historyID  = 0x80
	signingID  = 0x88
)

// Offsets in the data of a directory entry (IHAPDS), and their bits.
const (
	attributesAt = 8
	overlayBit   = 0x20
	scatterBit   = 0x04
	sizeAt       = 10
	flagsAt      = 18
	objectBit    = 0x04
	signedBit    = 0x02 // PDS2SIGN
	basicSize    = 21
	scatterSize  = 8
)

// Kind says whether a member can be signed.
type Kind string

// The kinds of member.
const (
	Program Kind = "module"
	Overlay Kind = "overlay"
	NoText  Kind = "no-text"
	// Data is no load module: a program object, a source file, a catalog.
	Data Kind = "data"
)

// Module is a member whose records have been walked.
type Module struct {
	*pds.Member

	body                    int // the count of blocks before the signing records
	symbols, text, complete bool
	linkedBy                []byte // the linkage editor's history record
}

// Of walks a member, which may be of any kind.
func Of(member *pds.Member) Module {
	m := Module{Member: member, body: len(member.Blocks)}
	sound, ended := true, false
	for i := 0; i < m.body; i++ {
		switch block := m.Blocks[i]; {
		case ended:
			if block[0] == signingID {
				m.body = i
			}
		case block[0] == symbolsID:
			m.symbols = true
		case block[0] == historyID:
			if len(block) >= 18 && block[2]&0x0F == 0x02 {
				m.linkedBy = block
			}
		case block[0] == testID, block[0] == scatterID:
		case block[0] > 0x0F || block[0]&0x03 == 0:
			sound = false
		default:
			if ended = block[0]&endBit != 0; block[0]&controlBit != 0 {
				i++
				m.text = i < m.body
				sound = sound && m.text && len(block) >= 16 && int(be.Uint16(block[14:])) == len(m.Blocks[i])
			}
		}
	}
	m.complete = sound && ended
	return m
}

func isModule(e pds.Entry) bool { return len(e.Data) >= basicSize && e.Data[flagsAt]&objectBit == 0 }

// opensAsModule reports whether the first record is one that a module starts with.
func (m Module) opensAsModule() bool {
	return len(m.Blocks) > 0 && slices.Contains([]byte{symbolsID, testID, historyID}, m.Blocks[0][0])
}

// Kind classifies the member. One that is marked as signed counts as a program
// whatever its records are, so that damage is an error and no excuse.
func (m Module) Kind() Kind {
	e := m.Entries[0]
	switch {
	case !isModule(e), e.Pointers == 0 && !m.symbols:
		return Data
	case e.Data[attributesAt]&overlayBit != 0:
		return Overlay
	case m.Signed():
		return Program
	case len(m.Blocks) > 0 && !m.opensAsModule():
		return Data
	case !m.text && (m.Size() == 0 || e.Pointers == 0 || e.Pointer(0) == 0 || len(m.Blocks) == 0):
		return NoText
	}
	return Program
}

// Loadable reports whether anything, in its directory entry or its records,
// suggests a program. A loader can pass over the other members.
func (m Module) Loadable() bool {
	return m.opensAsModule() && m.symbols && m.text || slices.ContainsFunc(m.Entries, func(e pds.Entry) bool { return e.Pointers > 0 })
}

// Whole reports whether the module has symbols, text and an end, and whether its
// entries point only into those records.
func (m Module) Whole() bool {
	return m.symbols && m.text && m.complete && !slices.ContainsFunc(m.Entries, func(e pds.Entry) bool {
		for i := range e.Pointers {
			if e.Pointer(i) > m.body {
				return true
			}
		}
		return !isModule(e)
	})
}

// Signed reports whether the directory says that the module is signed.
func (m Module) Signed() bool {
	e := m.Entries[0]
	return isModule(e) && (e.Pointers > 0 || m.symbols) && e.Data[flagsAt]&signedBit != 0
}

// Size returns the bytes of storage that the module takes.
func (m Module) Size() int {
	if e := m.Entries[0]; len(e.Data) >= basicSize {
		return int(be.Uint32(e.Data[sizeAt-1:]) & 0xFFFFFF)
	}
	return 0
}

// Linked returns when the module was made and the four digits of the linkage
// editor's release, as far as it says.
func (m Module) Linked() (when time.Time, release string) {
	if m.linkedBy == nil {
		return time.Time{}, ""
	}
	digits := hex.EncodeToString(m.linkedBy[13:]) // VVMM YYDDDF, and from the binder 0HHMMSSF
	clock := "000000"
	if len(digits) >= 18 {
		clock = digits[11:17]
	}
	if stamp := digits[4:9] + clock; stamp != "65001000000" { // the binder's word for unknown
		when, _ = time.Parse("06002150405", stamp) // zero if it is no date
	}
	return when, digits[:4]
}

// primaryField returns the part of an alias that names its primary, or nil.
func primaryField(e pds.Entry) []byte {
	at := basicSize + 3 // after the primary's entry point
	if isModule(e) && e.Data[attributesAt]&scatterBit != 0 {
		at += scatterSize
	}
	if !e.Alias || !isModule(e) || len(e.Data) < at+len(e.Name) {
		return nil
	}
	return e.Data[at:][:len(e.Name)]
}

// FormerName returns the name by which an alias knows the module, if the module
// has been renamed since.
func (m Module) FormerName(alias pds.Entry) (former pds.Name, renamed bool) {
	field := primaryField(alias)
	if field == nil || m.Orphan() {
		return former, false
	}
	return pds.Name(field), pds.Name(field) != m.Name() && pds.Name(field) != pds.Name{}
}

// Unsigned returns a copy with no signing records and no mark, whose aliases
// know it by its present name.
func (m Module) Unsigned() *pds.Member { return m.marked(0) }

func (m Module) marked(mark byte) *pds.Member {
	copied := &pds.Member{Entries: slices.Clone(m.Entries), Blocks: slices.Clip(m.Blocks[:m.body])}
	for i := range copied.Entries {
		e := &copied.Entries[i]
		if e.Data = bytes.Clone(e.Data); isModule(*e) {
			e.Data[flagsAt] = e.Data[flagsAt]&^signedBit | mark
		}
		if _, renamed := m.FormerName(*e); renamed {
			copy(primaryField(*e), m.Entries[0].Name[:])
		}
	}
	return copied
}
