package xts

import (
	"encoding/binary"
	"encoding/hex"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const nistFolder = "../../../shared/data/vectors/xts"

type nistCase struct {
	key    []byte
	answer Block
}

func TestNIST(t *testing.T) {
	if _, err := os.Stat(nistFolder); err != nil {
		missing(t, "no NIST vectors: %v", err)
	}
	for _, file := range []string{"XTSGenAES256-tweak-hex.rsp", "XTSGenAES256-tweak-seqno.rsp"} {
		t.Run(file, func(t *testing.T) {
			cases := readNIST(t, filepath.Join(nistFolder, file))
			if len(cases) != 600 {
				t.Fatalf("%d cases are in whole bytes, want 600", len(cases))
			}
			eachPath(t, func(t *testing.T, p path) {
				for i, tc := range cases {
					c := mustCipher(t, p, tc.key)
					if err := agree(c, []Block{tc.answer}); err != nil {
						t.Fatalf("case %d: %v", i, err)
					}
					c.Wipe()
				}
			})
		})
	}
}

// readNIST returns the cases of a CAVP response file that are in whole bytes.
func readNIST(t *testing.T, name string) []nistCase {
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	number := func(s string) uint64 {
		n, err := strconv.ParseUint(s, 10, 64)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	unhex := func(s string) []byte {
		b, err := hex.DecodeString(s)
		if err != nil {
			t.Fatal(err)
		}
		return b
	}

	var cases []nistCase
	for _, record := range strings.Split(string(text), "COUNT")[1:] {
		fields := map[string]string{}
		for line := range strings.FieldsFuncSeq(record, func(r rune) bool { return r == '\r' || r == '\n' }) {
			name, value, _ := strings.Cut(line, " = ")
			fields[name] = value
		}
		if number(fields["DataUnitLen"])%8 != 0 {
			continue
		}
		answer := Block{Src: unhex(fields["PT"]), Dst: unhex(fields["CT"])}
		if tweak, ok := fields["i"]; ok {
			answer.Tweak = [16]byte(unhex(tweak))
		} else {
			binary.LittleEndian.PutUint64(answer.Tweak[:], number(fields["DataUnitSeqNumber"]))
		}
		cases = append(cases, nistCase{unhex(fields["Key"]), answer})
	}
	return cases
}
