package smf

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// Candidate says whether a data set could be encrypted as it is used.
type Candidate struct {
	Name names.DataSet `json:"name"`
	// Eligible is false for one that has obstacles, or is encrypted already.
	Eligible  bool     `json:"eligible"`
	Encrypted bool     `json:"encrypted"`
	Obstacles []string `json:"obstacles"`
	// Users are the jobs and programs that opened it, as JOB/PROGRAM.
	Users []string `json:"users"`

	ofShape, ofUse []string
}

// A Survey applies IBM's restrictions on encryption to what data sets were seen
// to be and how they were used. Make one with make.
type Survey map[names.DataSet]*Candidate

var temporary = regexp.MustCompile(`^(&|SYS\d{5}\.T\d{6}\.)`)

// Add takes in one close. The shape that was added last counts, and every use.
func (s Survey) Add(a *Activity) {
	c := s.Describe(a)
	user := strings.TrimSuffix(a.Job+"/"+a.Program, "/")
	c.Users = including(c.Users, user)
	if a.BDAM {
		c.ofUse = including(c.ofUse, user+" uses BDAM (213-99)")
	}
	if a.Access == EXCP && !a.EncryptOK {
		c.ofUse = including(c.ofUse, user+" uses EXCP without DSENCRYPT=OK (213-9A)")
	}
}

// Describe takes in the shape of a data set alone, as a catalog has it.
func (s Survey) Describe(a *Activity) *Candidate {
	c := cmp.Or(s[a.DataSet], &Candidate{Name: a.DataSet, Users: []string{}})
	s[a.DataSet] = c
	c.Encrypted, c.ofShape = a.Disk != nil && a.Disk.Encrypted || a.Tape != nil && a.Tape.Encrypted, nil
	storage := layout.Storage{Type: layout.Basic, Encrypted: true}
	if a.OnTape {
		storage.Type = layout.Tape
	} else if a.ExtendedFormat {
		storage.Type = layout.Extended
	}
	if a.DSORG != Sequential {
		c.ofShape = append(c.ofShape, "it is not sequential")
	}
	if temporary.MatchString(string(a.DataSet)) {
		c.ofShape = append(c.ofShape, "it is temporary (IGD17151I)")
	}
	if a.KeyLength != 0 {
		c.ofShape = append(c.ofShape, fmt.Sprintf("it has hardware keys of %d bytes (213-99)", a.KeyLength))
	}
	// A JFCB has zero for a length that it does not know.
	shape := layout.Layout{Format: layout.Format(a.RECFM), RecordLength: cmp.Or(a.LRECL, layout.MaxBlock), BlockSize: cmp.Or(a.BlockSize, layout.MaxBlock)}
	if err := storage.CheckMinimums(shape); err != nil {
		c.ofShape = append(c.ofShape, err.Error())
	}
	return c
}

// Candidates returns the verdicts, in the order of their names.
func (s Survey) Candidates() (all []Candidate) {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		c := *s[name]
		if c.Obstacles = []string{}; !c.Encrypted {
			c.Obstacles = append(append(c.Obstacles, c.ofShape...), c.ofUse...)
			c.Eligible = len(c.Obstacles) == 0
		}
		all = append(all, c)
	}
	return all
}

func including(sorted []string, s string) []string {
	if i, found := slices.BinarySearch(sorted, s); !found {
		return slices.Insert(sorted, i, s)
	}
	return sorted
}
