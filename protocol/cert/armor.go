package cert

import (
	"bytes"
	"encoding/base64"
	"regexp"

	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// A block is one thing in a file. Its DER is nil if its base 64 is damaged.
type block struct {
	kind string // as its armor says, if it has any
	der  []byte
}

var (
	armored     = regexp.MustCompile(`(?is)-----BEGIN ([^-]+)-----(.*?)(?:-----END[^-]*-----|\z)`)
	ebcdicBegin = []byte{0x60, 0x60, 0xC2, 0xC5, 0xC7, 0xC9, 0xD5} // --BEGIN
)

// unarmor is more forgiving than encoding/pem, for text that was indented in a
// job, or kept as EBCDIC records with no line ends.
func unarmor(file []byte) (blocks []block) {
	const sequence = 0x30
	if len(file) > 1 && file[0] == sequence && file[1] >= 0x80 {
		return []block{{der: file}}
	}
	if bytes.Contains(file, ebcdicBegin) {
		file = []byte(ebcdic.Field(file))
	}
	text := textfile.Normalize(file)
	defer clear(text)
	for _, match := range armored.FindAllSubmatch(text, -1) {
		blocks = append(blocks, block{string(bytes.ToUpper(match[1])), decodeBase64(match[2])})
	}
	if blocks == nil {
		return []block{{der: decodeBase64(text)}}
	}
	return blocks
}

func decodeBase64(text []byte) []byte {
	der, err := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil))
	if err != nil {
		return nil
	}
	return der
}
