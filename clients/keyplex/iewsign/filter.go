package iewsign

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/textfile"
)

const (
	cardColumns, readColumns = 80, 72
	maxFilterBytes           = 16 << 20
)

// A filter is the names in INCLUDE or EXCLUDE.
type filter struct {
	given    bool
	lines    []string
	exact    map[string]bool
	patterns []string
}

func readFilter(dd string, paths []string) (filter, error) {
	f := filter{given: len(paths) > 0, exact: map[string]bool{}}
	for _, path := range paths {
		text, err := readText(path)
		if err != nil {
			return f, say("IEW6004S", "DD %s cannot be opened: %s: %v.", dd, path, errors.Unwrap(err)).try("name a file that has one member's name on each line")
		}
		if len(text) > maxFilterBytes {
			return f, say("IEW6012S", "DD %s is too long for a list of names.", dd).try("check that %s is the right file", path)
		}
		if err := f.parse(dd, text); err != nil {
			return f, err
		}
	}
	return f, nil
}

func readText(path string) ([]byte, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	return io.ReadAll(io.LimitReader(file, maxFilterBytes+1))
}

// linesOf also takes the cards of a data set that was transferred without line ends.
func linesOf(text []byte) (lines []string) {
	decode := ebcdic.Field
	if len(text)%cardColumns != 0 || utf8.Valid(text) || bytes.ContainsAny(text, "\r\n\x00") {
		text = bytes.TrimRight(textfile.Normalize(text), "\n")
		if len(text)%cardColumns != 0 || bytes.Contains(text, []byte("\n")) {
			return strings.Split(string(text), "\n")
		}
		decode = func(card []byte) string { return string(card) }
	}
	for card := range slices.Chunk(text, cardColumns) {
		lines = append(lines, decode(card))
	}
	return lines
}

func (f *filter) parse(dd string, text []byte) error {
	for i, line := range linesOf(text) {
		runes := []rune(line)
		words := strings.Fields(names.Fold(string(runes[:min(len(runes), readColumns)])))
		switch {
		case len(words) == 0 || words[0][0] == '#':
			continue
		case len(words) > 1:
			return say("IEW6012S", "Line %d of DD %s has more than one name: %.72q.", i+1, dd, line).try("put each name on a line of its own")
		}
		name := words[0]
		// It is well formed if the shortest name that it could match is.
		shortest := strings.NewReplacer("?", "A", "*", "").Replace(name)
		if name[0] == '*' && len(shortest) < len(pds.Name{}) {
			shortest = "A" + shortest
		}
		if _, err := pds.ParseName(shortest); err != nil {
			return say("IEW6012S", "Line %d of DD %s is not a member's name: %.72q.", i+1, dd, line).
				try("use up to 8 letters, digits and $ # @, with * for any characters and ? for one")
		}
		if f.lines = append(f.lines, name); strings.ContainsAny(name, "*?") {
			f.patterns = append(f.patterns, name)
		} else {
			f.exact[name] = true
		}
	}
	return nil
}

// matches reports whether the filter has the module's name, or one of its aliases.
func (f filter) matches(m loadmod.Module) bool {
	return f.given && slices.ContainsFunc(m.Entries, func(e pds.Entry) bool {
		name := strings.ReplaceAll(e.Name.String(), "/", ".") // which a * of path.Match would not cross
		return f.exact[name] || slices.ContainsFunc(f.patterns, func(pattern string) bool {
			matched, _ := path.Match(pattern, name) // it has no brackets to be malformed
			return matched
		})
	})
}
