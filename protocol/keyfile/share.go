package keyfile

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strconv"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/textfile"
)

const (
	// MaxShares is the most shares that a master key can have.
	MaxShares = 16
	// ShareSize is the length of [Share.Bytes].
	ShareSize = shareHeaderSize + KeySize

	shareHeaderSize = 4 + len(Pattern{})
	shareVersion    = 1
	shareTitle      = "Keyplex master key share"
	retypeShare     = "compare the file with the custodian's copy"
)

// A Share is one custodian's share of a master key. Any Needed of the Count shares
// give the key, and fewer tell nothing of it. Its file is fit to be printed and typed in again:
//
//	Keyplex master key share, version 1
//	key:     0838c499 e865ff0f
//	number:  2 of 5
//	needed:  3
//	share:   442743c8 c75819fa 9d7e1441 6c702731 52a62a6f fec44a87 525214af 485abb06
//	pattern: 4363f662 f9a96b64
//
// The pattern checks all the lines above it.
type Share struct {
	// Key is the pattern of the master key.
	Key                   Pattern
	Number, Needed, Count int
	// Value has [KeySize] bytes, and is secret.
	Value []byte
}

// Format keeps the value out of whatever prints a share.
func (s Share) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "share %d of %d of master key %s", s.Number, s.Count, s.Key)
}

// CheckThreshold refuses a number of shares, or of those needed, that makes no sense.
func CheckThreshold(needed, count int) error {
	if 2 <= needed && needed <= count && count <= MaxShares {
		return nil
	}
	return codes.Invalid.Because("a key cannot need %d of %d shares", needed, count).
		Try("need at least 2, of at most %d, such as 3 of 5", MaxShares)
}

// Bytes returns the share as a node takes it, which the caller wipes:
//
//	version (1) || number (1) || needed (1) || count (1) || key's pattern (8) || value (32)
func (s Share) Bytes() []byte {
	b := append(make([]byte, 0, ShareSize), shareVersion, byte(s.Number), byte(s.Needed), byte(s.Count))
	return append(append(b, s.Key[:]...), s.Value...)
}

// ShareOf is the reverse of [Share.Bytes]. The share's value is a part of b.
func ShareOf(b []byte) (Share, error) {
	if len(b) != ShareSize || b[0] != shareVersion {
		return Share{}, codes.Invalid.Because("this is no share, or one of a format that this Keyplex does not know")
	}
	s := Share{Number: int(b[1]), Needed: int(b[2]), Count: int(b[3]), Key: Pattern(b[4:]), Value: b[shareHeaderSize:]}
	return s, s.checkNumbers()
}

func (s Share) checkNumbers() error {
	if s.Number < 1 || s.Number > s.Count || CheckThreshold(s.Needed, s.Count) != nil {
		return codes.Invalid.Because("there can be no share %d of %d, of which %d are needed", s.Number, s.Count, s.Needed).
			Try(retypeShare)
	}
	return nil
}

// Pattern names the share, and checks its value and all that is said of it.
func (s Share) Pattern() Pattern {
	b := s.Bytes()
	defer clear(b)
	sum := sha256.Sum256(b)
	return Pattern(sum[:])
}

// FormatShare returns the file for a share.
func FormatShare(s Share) []byte {
	pattern := s.Pattern()
	b := fmt.Appendf(make([]byte, 0, 256), "%s, version %d", shareTitle, shareVersion)
	b = appendGroups(append(b, "\nkey:    "...), s.Key[:])
	b = fmt.Appendf(b, "\nnumber:  %d of %d\nneeded:  %d", s.Number, s.Count, s.Needed)
	b = appendGroups(append(b, "\nshare:  "...), s.Value)
	b = appendGroups(append(b, "\npattern:"...), pattern[:])
	return append(b, '\n')
}

// IsShare reports whether a file is meant to be a share, sound or not.
func IsShare(file []byte) bool {
	text := textfile.Normalize(file)
	defer clear(text)
	for line := range bytes.Lines(text) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		if bytes.EqualFold(bytes.TrimSpace(name), []byte("share")) || isShareHeading(line) {
			return true
		}
	}
	return false
}

func isShareHeading(line []byte) bool {
	line = bytes.TrimSpace(line)
	return len(line) >= len(shareTitle) && bytes.EqualFold(line[:len(shareTitle)], []byte(shareTitle))
}

// ParseShare returns the share in a file, once it has matched the pattern there.
func ParseShare(file []byte) (Share, error) {
	text := textfile.Normalize(file)
	defer clear(text)
	lines, err := shareLines(text)
	if err != nil {
		return Share{}, err
	}
	var s Share
	key, err := lines.hex("key", len(s.Key))
	if err != nil {
		return Share{}, err
	}
	s.Key = Pattern(key)
	pattern, err := lines.hex("pattern", len(Pattern{}))
	if err != nil {
		return Share{}, err
	}
	if err := lines.numbers(&s); err != nil {
		return Share{}, err
	}
	if s.Value, err = lines.hex("share", KeySize); err != nil {
		return Share{}, err
	}
	if s.Pattern() != Pattern(pattern) {
		clear(s.Value)
		return Share{}, codes.Invalid.Because("the share does not match its pattern %x, so one of its lines has a typing error", pattern).
			Try(retypeShare)
	}
	return s, nil
}

// namedLines has what follows the colon in each line of a share.
type namedLines map[string][]byte

// shareLines passes over other lines, such as a custodian's notes.
func shareLines(text []byte) (namedLines, error) {
	lines := namedLines{}
	for line := range bytes.Lines(text) {
		words := bytes.Fields(line)
		if isShareHeading(line) && string(words[len(words)-1]) != strconv.Itoa(shareVersion) {
			return nil, codes.Invalid.Because("the share is of a format version that this Keyplex does not know").
				Try("if it was typed in, check its first line; or else upgrade keyplex")
		}
		before, value, hasColon := bytes.Cut(line, []byte(":"))
		for _, name := range []string{"key", "number", "needed", "share", "pattern"} {
			if !hasColon || !bytes.EqualFold(bytes.TrimSpace(before), []byte(name)) {
				continue
			}
			if lines[name] != nil {
				return nil, codes.Invalid.Because("the file has the line %q twice", name+":").
					Try("keep each share in a file of its own")
			}
			lines[name] = value
		}
	}
	if lines["share"] == nil {
		return nil, codes.Invalid.Because(`the file has no line "share:", so it is no share of a master key`).
			Try("give the file that keyplex mk share wrote")
	}
	return lines, nil
}

func (l namedLines) hex(name string, size int) ([]byte, error) {
	value, digits := decodeHex(l[name])
	if digits != 2*size {
		clear(value)
		return nil, codes.Invalid.Because("the line %q is missing, or does not have %d hex digits", name+":", 2*size).
			Try(retypeShare)
	}
	return value, nil
}

func (l namedLines) numbers(s *Share) error {
	number, count, _ := bytes.Cut(bytes.ToLower(l["number"]), []byte("of"))
	for _, field := range []struct {
		text    []byte
		into    *int
		example string
	}{
		{number, &s.Number, "number: 2 of 5"},
		{count, &s.Count, "number: 2 of 5"},
		{l["needed"], &s.Needed, "needed: 3"},
	} {
		n, err := strconv.ParseUint(string(bytes.TrimSpace(field.text)), 10, 8)
		if err != nil {
			return codes.Invalid.Because("the share lacks a line of the form %q", field.example).Try(retypeShare)
		}
		*field.into = int(n)
	}
	return s.checkNumbers()
}
