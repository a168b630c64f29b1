// Package pds reads and writes libraries, or partitioned data sets, as IEBCOPY
// unloads them into an XMIT file or onto tape.
//
// On disk a library's parts point to one another by track and record, a TTR,
// which changes with every copy. Here each such pointer, in a directory entry or
// a note list, is the number of a block in its own member. So a [Member] is the
// same value wherever it has been, and can be moved, compared and signed.
package pds

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/xmit"
)

var be = binary.BigEndian

// Library is a partitioned data set.
type Library struct {
	// Name is the data set's, if its container says. It has not been checked.
	Name string
	layout.Layout
	// Extended marks a PDSE, which can be read and not written.
	Extended bool
	// Members are read in the order of their names.
	Members []*Member

	// What it came in, so that a rewrite keeps what Keyplex has no use for.
	header   []byte
	envelope *xmit.Transmission
}

// Member is a run of blocks and the directory entries that name it.
type Member struct {
	// Entries start with the primary name, unless only aliases are left.
	Entries []Entry
	Blocks  [][]byte
}

// Name returns the member's first name.
func (m *Member) Name() Name { return m.Entries[0].Name }

// Orphan reports whether the member has lost its primary name.
func (m *Member) Orphan() bool { return m.Entries[0].Alias }

// Aliases returns the member's other names.
func (m *Member) Aliases() []Name {
	aliases := make([]Name, len(m.Entries)-1)
	for i, e := range m.Entries[1:] {
		aliases[i] = e.Name
	}
	return aliases
}

// Find returns the member that has a name or an alias, or nil.
func (l *Library) Find(name Name) *Member {
	for _, m := range l.Members {
		if slices.ContainsFunc(m.Entries, func(e Entry) bool { return e.Name == name }) {
			return m
		}
	}
	return nil
}

// Name is a member's, in EBCDIC. Real libraries hold names that JCL cannot spell.
type Name [8]byte

// ParseName checks a name that a user typed, and folds it to upper case. X'C0',
// which ends the names of some system modules, is typed as {.
func ParseName(s string) (name Name, err error) {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ$#@"
	text := names.Fold(s)
	if len(text) < 1 || len(text) > len(name) || !strings.Contains(letters, text[:1]) || strings.Trim(text, letters+"0123456789{") != "" {
		return name, codes.Invalid.Because("%.40q cannot name a member", s).Try("use 1 to 8 letters, digits and $ # @, not starting with a digit")
	}
	ebcdic.PutField(name[:], text)
	return name, nil
}

// String returns the name, with a dot for what cannot be printed.
func (n Name) String() string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '.'
	}, ebcdic.Field(n[:]))
}

// MarshalText returns what [Name.String] does.
func (n Name) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// Compare orders names as a directory does, with letters before digits.
func (n Name) Compare(other Name) int { return bytes.Compare(n[:], other[:]) }
