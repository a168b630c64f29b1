package system

import (
	"bytes"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"io/fs"
	"path/filepath"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

func (s *stage) pipe(input []byte, program string, args ...string) []byte {
	s.t.Helper()
	var out bytes.Buffer
	cmd := rig.Command(s.ctx, program, args...)
	cmd.Stdin, cmd.Stdout = bytes.NewReader(input), &out
	s.must(rig.Run(cmd))
	return out.Bytes()
}

// derive has OpenSSL compute B(1) to B(5), as docs/formats.md defines them.
func (s *stage) derive(dataKey, icv []byte) []byte {
	var input []byte
	for i := range byte(5) {
		input = slices.Concat(input, icv, []byte("KPLX\x01\x00\x00"), []byte{i + 1})
	}
	return s.pipe(input, "openssl", "enc", "-aes-256-ecb", "-nopad", "-K", hex.EncodeToString(dataKey))
}

// This test uses no code of Keyplex to read the file, only docs/formats.md.
func TestOpenSSLDecryptsAStoredBlock(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	judge := filepath.Join(s.dir, "xts_decrypt")
	s.pipe(nil, "cc", "-o", judge, "testdata/xts_decrypt.c", "-lcrypto")
	dataKey, content := noise(1, 32), noise(2, 100_001)
	s.must(errOf(s.Admin.ImportKey(s.ctx, "KNOWN", dataKey, "")))

	for _, p := range protections {
		s.must(errOf(s.Admin.ProtectKey(s.ctx, "KNOWN", p)))
		stored, err := s.Admin.Put(s.ctx, "ADMIN.KNOWN", bytes.NewReader(content), keyplex.WriteOptions{Key: "KNOWN"})
		s.must(err)
		file := s.read(stored.Path)
		cell := file[76:172]
		icv := cell[66:74]
		derived := s.derive(dataKey, icv)
		if !bytes.Equal(cell, stored.Cell) || !bytes.Equal(cell[75:91], derived[64:]) {
			t.Fatalf("%s: the cell %x lacks the verification value %x", p, cell, derived[64:])
		}

		var decrypted []byte
		frames := file[176:]
		// Two blocks fit on a track.
		for _, prefix := range []string{"8000000000000001", "8000000000000002", "8000000000000101", "8000000000000102"} {
			if got := hex.EncodeToString(frames[8:16]); got != prefix {
				t.Fatalf("%s: prefix %s, want %s", p, got, prefix)
			}
			end := 16 + binary.BigEndian.Uint32(frames[4:])
			decrypted = append(decrypted, s.pipe(slices.Concat(derived[:64], icv, frames[8:end]), judge)...)
			frames = frames[end:]
		}
		if !bytes.Equal(decrypted, content) {
			t.Errorf("%s: OpenSSL does not get the content back", p)
		}
	}
}

func TestNoSecretReachesADisk(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 2})
	parts, err := s.ChangeMasterKey(s.ctx)
	s.must(err)
	master, dataKey, line := make([]byte, 32), noise(1, 32), []byte("a line that must stay unseen. ")
	subtle.XORBytes(master, parts[0][:], parts[1][:])
	secrets := map[string][]byte{"first part": parts[0][:], "last part": parts[1][:], "master key": master, "data key": dataKey, "data": line}

	s.must(errOf(s.Admin.ImportKey(s.ctx, "KNOWN", dataKey, "")))
	for _, p := range protections {
		s.must(errOf(s.Admin.ProtectKey(s.ctx, "KNOWN", p)))
		stored, err := s.Admin.Put(s.ctx, names.DataSet("ADMIN."+p), bytes.NewReader(bytes.Repeat(line, 5000)), keyplex.WriteOptions{Key: "KNOWN"})
		s.must(err)
		derived := s.derive(dataKey, stored.Cell[66:74])
		secrets["XTS key under "+string(p)], secrets["tweak key under "+string(p)] = derived[:32], derived[32:64]
	}
	s.backup(s.Admin)
	// What is no secret must be found, or the search proves nothing.
	secrets["control"] = []byte("key/data/KNOWN")

	found := map[string][]string{}
	s.must(filepath.WalkDir(s.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		file := s.read(path)
		for name, secret := range secrets {
			head := secret[:12]
			for _, form := range []string{string(head), hex.EncodeToString(head), base64.StdEncoding.EncodeToString(head)} {
				if bytes.Contains(file, []byte(form)) {
					found[name] = append(found[name], path)
				}
			}
		}
		return nil
	}))
	if len(found) != 1 || len(found["control"]) < 2 {
		t.Errorf("found %q, want only the control, on both nodes", found)
	}
}
