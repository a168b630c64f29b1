package names

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
)

func check[Name ~string](t *testing.T, parse func(string) (Name, error), good map[string]Name, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q parses as %q, %v; want %q", text, got, err, want)
		}
	}
	for _, text := range append(bad, "", " ", "A B", "A\n", "ſ", "\xff") {
		if got, err := parse(text); !errors.Is(err, codes.Invalid) {
			t.Errorf("%q parses as %q, %v", text, got, err)
		}
	}
}

func TestSpelling(t *testing.T) {
	longest := strings.Repeat("ABCDEFGH.", 5)[:44]
	check(t, ParseDataSet, map[string]DataSet{"admin.a-1": "ADMIN.A-1", "'$#@.X'": "$#@.X", longest: DataSet(longest)},
		"A..B", "A.", ".A", "A.1B", "A.-", "ABCDEFGHI", "A/B", "A.*", longest+".A")
	check(t, ParseKeyLabel, map[string]KeyLabel{"pay.2026": "PAY.2026"}, "1A", ".A", "A-B", strings.Repeat("A", 65))
	check(t, ParseID, map[string]ID{"bob": "BOB", "007": "007"}, "*", "ABCDEFGHI")
	check(t, ParseVolume, map[string]Volume{"vol001": "VOL001"}, "VOLUME1", "..")
	check(t, ParseNode, map[string]Node{"Node-1": "node-1"}, "-a", "a.b", "$")
	check(t, func(s string) (Profile, error) { return ParseProfile(ClassDataSet, s) },
		map[string]Profile{"a.**": "A.**", "A.B%*.*.C": "A.B%*.*.C"}, "**", "A*.B", "A.**.B.**", "A.*B", "A.B**")
}

func TestDataSetNamesStayInTheirFolder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name, err := ParseDataSet(rapid.StringMatching(`[a-c./\\']{1,6}`).Draw(t, "name"))
		if err == nil && (filepath.Base(string(name)) != string(name) || name[0] == '.') {
			t.Fatalf("%q is accepted", name)
		}
	})
}
