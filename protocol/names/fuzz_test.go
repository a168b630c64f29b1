package names

import (
	"regexp"
	"testing"
)

// What parses is safe as a file's name and in a terminal, and parses to itself.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"admin.pay$.y-1", "'A.B'", "A.**.B%*", "node-1", "*AUTH*", "../x"} {
		f.Add(seed)
	}
	safe := regexp.MustCompile(`^[A-Za-z0-9$#@*%][A-Za-z0-9$#@*%._+:=-]*$`)
	f.Fuzz(func(t *testing.T, text string) {
		for kind, parse := range map[string]func(string) (string, error){
			"data set": plain(ParseDataSet), "label": plain(ParseKeyLabel), "ID": plain(ParseID), "volume": plain(ParseVolume),
			"node": plain(ParseNode), "owner": plain(ParseOwner),
			"ring":    plain(func(s string) (Ring, error) { return ParseRing("BOB", s) }),
			"profile": plain(func(s string) (Profile, error) { return ParseProfile(ClassDataSet, s) }),
		} {
			if name, err := parse(text); err == nil {
				if again, _ := parse(name); again != name || !safe.MatchString(name) {
					t.Errorf("%s %q parses to %q, and that to %q", kind, text, name, again)
				}
			}
		}
	})
}

func plain[Name ~string](parse func(string) (Name, error)) func(string) (string, error) {
	return func(s string) (string, error) {
		name, err := parse(s)
		return string(name), err
	}
}
