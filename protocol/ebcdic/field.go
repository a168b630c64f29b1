// Package ebcdic converts text to and from IBM's code pages.
package ebcdic

import (
	"strings"

	"golang.org/x/text/encoding/charmap"
)

// Blank is the space of every EBCDIC code page.
const Blank = 0x40

// PutField fills a field of a control block with a name in IBM-1047, and blanks.
// The name must have been checked: what does not fit is left out.
func PutField[Name ~string](field []byte, name Name) {
	for _, r := range name {
		if len(field) == 0 {
			return
		}
		field[0], _ = charmap.CodePage1047.EncodeRune(r)
		field = field[1:]
	}
	for i := range field {
		field[i] = Blank
	}
}

// Field returns the text of a field in IBM-1047, without its trailing blanks.
func Field(field []byte) string {
	var text strings.Builder
	for _, c := range field {
		text.WriteRune(charmap.CodePage1047.DecodeByte(c))
	}
	return strings.TrimRight(text.String(), " ")
}
