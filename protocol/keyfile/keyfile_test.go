package keyfile

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const digits = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"

var key, _ = hex.DecodeString(digits)

func TestPattern(t *testing.T) {
	if got := PatternOf(key).String(); got != "491176b0f443c65a" {
		t.Errorf("got %s", got)
	}
}

func TestParseKey(t *testing.T) {
	for _, file := range []string{string(key), digits, "\uFEFF0x" + strings.ToUpper(digits) + "\r\n", digits[:20] + " \n" + digits[20:]} {
		if got, err := ParseKey([]byte(file)); !bytes.Equal(got, key) {
			t.Errorf("%q gives %x, %v", file, got, err)
		}
	}
	for _, file := range []string{"", digits[:32], digits[:63], digits + "00", digits[:63] + "g", string(key) + "\n", "Error: vault is sealed, no key.\n"} {
		if _, err := ParseKey([]byte(file)); err == nil || strings.Contains(err.Error(), digits[8:16]) {
			t.Errorf("%q gives %v", file, err)
		}
	}
}

func TestJoinedPartsAreRefused(t *testing.T) {
	if part, _, err := ParsePart(append(FormatPart(key), FormatPart(make([]byte, KeySize))...)); err == nil {
		t.Errorf("got %x", part)
	}
}

func TestTypingErrorsAreCaught(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		part := rapid.SliceOfN(rapid.Byte(), KeySize, KeySize).Draw(t, "part")
		file := FormatPart(part)
		if got, checked, err := ParsePart(bytes.ToUpper(file)); !bytes.Equal(got, part) || !checked {
			t.Fatalf("got %x, %v, %v", got, checked, err)
		}
		file[rapid.IntRange(0, len(file)-1).Draw(t, "at")] = rapid.ByteRange(' ', '~').Draw(t, "typo")
		if got, _, err := ParsePart(file); err == nil && !bytes.Equal(got, part) {
			t.Fatalf("%q is taken for another part", file)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(FormatPart(key))
	f.Add([]byte(digits))
	f.Fuzz(func(t *testing.T, file []byte) {
		if got, err := ParseKey(bytes.Clone(file)); err == nil && len(got) != KeySize {
			t.Errorf("a key of %d bytes", len(got))
		}
		if part, _, err := ParsePart(file); err == nil {
			if again, checked, _ := ParsePart(FormatPart(part)); !checked || !bytes.Equal(again, part) {
				t.Errorf("part %x comes back as %x", part, again)
			}
		}
	})
}
