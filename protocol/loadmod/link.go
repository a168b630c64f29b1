package loadmod

import (
	"encoding/hex"
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/pds"
)

const (
	// LinkBlockSize is the longest block that [Link] makes.
	LinkBlockSize = 6144
	// MaxText is the most that a load module holds.
	MaxText = 1<<24 - 8
)

// Link makes a reentrant module of one section, with nothing to relocate and its
// entry point at the start. It pads the text to whole doublewords.
func Link(name pds.Name, text []byte, at time.Time, aliases ...pds.Name) (*pds.Member, error) {
	if len(text) == 0 || len(text) > MaxText {
		return nil, codes.Invalid.Because("module %s would have %d bytes, and a load module has 1 to %d", name, len(text), MaxText)
	}
	text = slices.Concat(text, make([]byte, -len(text)&7))
	size := uint24(len(text))

	editor := make([]byte, 10)
	ebcdic.PutField(editor, "KEYPLEX")
	stamp, _ := hex.DecodeString("0100" + at.UTC().Format("06002") + "F0" + at.UTC().Format("150405") + "F") // only digits
	m := &pds.Member{Blocks: [][]byte{
		slices.Concat([]byte{symbolsID, 0, 0, 0, 0, 1, 0, 16}, name[:], []byte{0, 0, 0, 0, 1}, size),
		slices.Concat([]byte{historyID, 21, 0x82}, editor, stamp),
	}}
	firstText := len(m.Blocks) + 2
	for offset := 0; offset < len(text); offset += LinkBlockSize {
		block := text[offset:min(offset+LinkBlockSize, len(text))]
		id, following, length := byte(controlBit), byte(1), uint24(len(block))[1:]
		if offset+len(block) == len(text) {
			id, following = controlBit|0x04|endBit, 0
		}
		// The middle is the channel command that reads the text.
		control := slices.Concat([]byte{id, 0, 0, following, 0, 4, 0, 0, 0x06}, uint24(offset), []byte{0x40, 0}, length, []byte{0, 1}, length)
		m.Blocks = append(m.Blocks, control, slices.Clip(block))
	}

	attributes, following := []byte{0xC2, 0xF2}, byte(1) // reentrant, reusable, executable; origin and entry at zero
	if len(text) <= LinkBlockSize {
		attributes[0], following = attributes[0]|0x01, 0
	}
	basic := slices.Concat(uint24(firstText), make([]byte, 5), attributes, size, uint24(min(len(text), LinkBlockSize))[1:], []byte{0, 0, 0, 0x88, 0, following})
	notAuthorized := []byte{1, 0}
	m.Entries = []pds.Entry{{Name: name, Pointers: 1, Data: slices.Concat(basic, notAuthorized, []byte{0})}}
	for _, alias := range slices.SortedFunc(slices.Values(aliases), pds.Name.Compare) {
		m.Entries = append(m.Entries, pds.Entry{Name: alias, Alias: true, Pointers: 1, Data: slices.Concat(basic, uint24(0), name[:], notAuthorized)})
	}
	return m, nil
}

func uint24(n int) []byte { return []byte{byte(n >> 16), byte(n >> 8), byte(n)} }
