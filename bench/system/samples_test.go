package system

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
)

func TestCorpusTapesNeedNoCluster(t *testing.T) {
	t.Parallel()
	folder := os.Getenv("KEYPLEX_CORPUS")
	if folder == "" {
		t.Skip("KEYPLEX_CORPUS is not set")
	}
	type file struct {
		Name, RECFM            string
		LRECL, Blksize, Blocks int
	}
	type hashedFile struct {
		file
		SHA256 string
	}
	var corpus []struct {
		Name string
		Tape *struct {
			Volser string
			Files  []hashedFile
		}
	}
	s := &stage{&rig.Cluster{}, t, t.Context(), t.TempDir()}
	list, err := os.ReadFile("../../../shared/data/corpus.json")
	if err != nil {
		missing(t, err)
	}
	s.must(json.Unmarshal(list, &corpus))
	checked := 0
	for _, entry := range corpus {
		if entry.Tape == nil {
			continue
		}
		image := filepath.Join(folder, entry.Name)
		var mapped struct {
			Volser string
			Files  []file
		}
		s.must(json.Unmarshal(s.pipe(nil, programs.Client, "tape", "map", image, "--json"), &mapped))
		if mapped.Volser != entry.Tape.Volser || !slices.EqualFunc(mapped.Files, entry.Tape.Files, func(a file, b hashedFile) bool { return a == b.file }) {
			t.Errorf("%s maps as %+v", entry.Name, mapped)
		}
		for i, f := range entry.Tape.Files {
			blocks := s.pipe(nil, programs.Client, "tape", "get", image, "-", "--file", strconv.Itoa(i+1), "--blocks")
			if checked++; fmt.Sprintf("%x", sha256.Sum256(blocks)) != f.SHA256 {
				t.Errorf("file %d of %s has another hash", i+1, entry.Name)
			}
		}
	}
	if checked == 0 {
		t.Error("the corpus lists no tape file")
	}
}
