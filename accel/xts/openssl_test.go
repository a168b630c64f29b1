package xts

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

func TestOpenSSL(t *testing.T) {
	judge := buildOpenSSL(t)
	compare := func(sizes []int) func(*testing.T) {
		return func(t *testing.T) {
			answers := randomBlocks(1, sizes...)
			judge.encrypt(t, testKey, answers)
			eachCipher(t, func(t *testing.T, c *Cipher) {
				if err := agree(c, answers); err != nil {
					t.Error(err)
				}
			})
		}
	}

	// Stealing goes wrong for only some tweaks, so short sizes get the most.
	var sizes []int
	for size := MinSize; size <= 1040; size++ {
		tweaks := 8
		if size < 64 {
			tweaks = 256
		}
		sizes = append(sizes, slices.Repeat([]int{size}, tweaks)...)
	}
	t.Run("every size", compare(sizes))
	t.Run("long", compare([]int{4096, 27_920, 27_998, maxCallSize, maxCallSize + 17, 3*maxCallSize + 33}))

	t.Run("longest", func(t *testing.T) {
		answers := randomBlocks(2, MaxSize)
		judge.encrypt(t, testKey, answers)
		if err := methods[0].agree(mustCipher(t, activePath, testKey), answers, true); err != nil {
			t.Error(err)
		}
	})

	t.Run("self test answers", func(t *testing.T) {
		for _, a := range knownAnswers {
			blocks := a.blocks()
			judge.encrypt(t, pattern(KeySize, 0), blocks)
			if got := digest(blocks); got != a.digest {
				t.Errorf("%s: OpenSSL gives %s, the table has %s", a.name, got, a.digest)
			}
		}
	})
}

// openSSL is the program built from testdata/openssl_xts.c.
type openSSL string

func buildOpenSSL(t *testing.T) openSSL {
	program := filepath.Join(t.TempDir(), "openssl_xts")
	cc := exec.CommandContext(t.Context(), "cc", "-o", program, "testdata/openssl_xts.c", "-lcrypto")
	if out, err := cc.CombinedOutput(); err != nil {
		missing(t, "needs a C compiler and OpenSSL's headers: %v\n%s", err, out)
	}
	return openSSL(program)
}

// encrypt fills the Dst of every block.
func (o openSSL) encrypt(t *testing.T, key []byte, blocks []Block) {
	t.Helper()
	in := bytes.Clone(key)
	for _, b := range blocks {
		in = binary.BigEndian.AppendUint32(in, uint32(len(b.Src)))
		in = append(append(in, b.Tweak[:]...), b.Src...)
	}
	var complaint bytes.Buffer
	cmd := exec.CommandContext(t.Context(), string(o))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(in), &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("OpenSSL: %v: %s", err, &complaint)
	}
	for _, b := range blocks {
		out = out[copy(b.Dst, out):]
	}
}
