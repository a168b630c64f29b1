package lpar

import (
	"path/filepath"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

func FuzzLabel(f *testing.F) {
	l, _, _ := Volume{Nucleus: "a", LPA: []string{"b", "c"}}.plan()
	seed, _ := toml.Marshal(l)
	if _, err := parseLabel(seed); err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, content []byte) {
		l, err := parseLabel(content)
		for _, lib := range l.libraries() {
			if err == nil && (lib.dataSet == "" || !filepath.IsLocal(lib.file) || !volumeFiles.MatchString(lib.file)) {
				t.Errorf("%+v is taken for a library of the volume", lib)
			}
		}
	})
}
