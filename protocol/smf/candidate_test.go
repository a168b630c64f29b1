package smf

import (
	"strings"
	"testing"
)

func TestSurvey(t *testing.T) {
	for says, change := range map[string]func(*Activity){
		"":                     func(a *Activity) { a.Access, a.EncryptOK = EXCP, true },
		"not sequential":       func(a *Activity) { a.DSORG = Partitioned },
		"temporary":            func(a *Activity) { a.DataSet = "SYS26355.T101500.RA000.JOB.R01" },
		"hardware keys":        func(a *Activity) { a.KeyLength = 8 },
		"JOB/PGM uses BDAM":    func(a *Activity) { a.BDAM = true },
		"JOB/PGM uses EXCP":    func(a *Activity) { a.Access = EXCP },
		"213-89: LRECL 15":     func(a *Activity) { a.LRECL = 15 },
		"213-89: LRECL 11":     func(a *Activity) { a.RECFM, a.LRECL = "VB", 11 },
		"213-89: BLKSIZE 15":   func(a *Activity) { a.RECFM, a.LRECL, a.BlockSize = "U", 0, 15 },
		"613-A8: LRECL 1 is u": func(a *Activity) { a.OnTape, a.LRECL = true, 1 },
	} {
		a := Activity{Job: "JOB", Program: "PGM", DataSet: "A.B", DSORG: Sequential, RECFM: "FB", LRECL: 16, BlockSize: 16, Access: QSAM}
		change(&a)
		survey := Survey{}
		survey.Add(&a)
		a.Access, a.BDAM = QSAM, false // a later use hides no earlier one
		survey.Add(&a)
		if c := survey.Candidates()[0]; c.Eligible != (says == "") || len(c.Obstacles) > 1 || !strings.Contains(strings.Join(c.Obstacles, ""), says) {
			t.Errorf("got %+v, want %q", c, says)
		}
	}
}
