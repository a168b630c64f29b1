// Package textfile reads the small text files that people edit, however their
// editor saved them.
package textfile

import (
	"bytes"
	"errors"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keyplex/keyplex/protocol/codes"
)

// joinedMark is where cat has joined two files.
var joinedMark = []byte("\n\uFEFF")

// Normalize returns a copy of the text in UTF-8, with no byte-order mark and
// with line feeds for line ends. It takes UTF-8 and UTF-16.
func Normalize(text []byte) []byte {
	// With no mark, UTF-16 shows by the zero half of its first character.
	fallback := transform.Transformer(transform.Nop)
	switch {
	case len(text) < 2:
	case text[0] != 0 && text[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case text[0] == 0 && text[1] != 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	decoded, _, _ := transform.Bytes(unicode.BOMOverride(fallback), text) // these decoders replace, and never fail

	// In place, so that a caller who wipes a secret has one copy to wipe.
	out, afterCR := decoded[:0], false
	for _, c := range decoded {
		switch {
		case c == '\r':
			out = append(out, '\n')
		case c != '\n' || !afterCR:
			out = append(out, c)
		}
		if afterCR = c == '\r'; bytes.HasSuffix(out, joinedMark) {
			out = out[:len(out)-len(joinedMark)+1]
		}
	}
	clear(decoded[len(out):])
	return bytes.TrimSuffix(out, []byte{0x1A}) // the end-of-file mark of DOS
}

// DecodeTOML fills settings from text and refuses a setting it does not know.
// Its errors give the line and never quote the file, which may hold a key.
func DecodeTOML[T any](text []byte, settings *T) error {
	err := toml.NewDecoder(bytes.NewReader(Normalize(text))).DisallowUnknownFields().Decode(settings)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return codes.Invalid.Because("line %d: there is no setting %.40q", line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := syntax.Position()
		if strings.Contains(syntax.Error(), "cannot decode TOML") { // it goes on in Go's terms
			return codes.Invalid.Because(`line %d, column %d: the value is of the wrong kind; text goes in "quotes", a list in [brackets], and a number in neither`, line, column)
		}
		return codes.Invalid.Because("line %d, column %d: %s", line, column, strings.TrimPrefix(syntax.Error(), "toml: "))
	}
	if err != nil {
		return codes.Invalid.Because("%s", strings.TrimPrefix(err.Error(), "toml: "))
	}
	return nil
}
