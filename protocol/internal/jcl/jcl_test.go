package jcl

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
)

func TestEveryFormOfAFileHasTheSameLines(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		texts := rapid.SliceOfN(rapid.StringMatching(`  [A-Z]{3} [ -~]{0,60}[A-Z)]`), 2, 5).Draw(t, "lines")
		form := func(format string) string {
			var file strings.Builder
			for i, text := range texts {
				fmt.Fprintf(&file, format, text, (i+1)*100)
			}
			return file.String()
		}
		plain, cards := strings.Join(texts, "\n"), form("%-72s%08d")
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
		ebcdic := func(s string) string {
			encoded, _ := charmap.CodePage1047.NewEncoder().String(s)
			return encoded
		}
		for name, file := range map[string]string{
			"CRLF and a mark": "\uFEFF" + strings.ReplaceAll(plain, "\n", "\r\n"), "UTF-16": utf16,
			"numbered": form("%-72s%08d\n"), "numbered in front": form("%08[2]d%[1]s\n"), "ASCII cards": cards,
			"EBCDIC cards": ebcdic(cards), "EBCDIC lines": ebcdic(strings.Join(texts, "\u0085")),
		} {
			lines, err := Lines([]byte(file))
			if err != nil || len(lines) < len(texts) || !slices.EqualFunc(lines[:len(texts)], texts, func(l Line, text string) bool { return l.Text == text }) {
				t.Fatalf("%s: got %v, %v", name, lines, err)
			}
		}
	})
}

func commands(job string) (string, error) {
	lines, err := Lines([]byte(job))
	if err != nil {
		return "", err
	}
	streams, err := Commands(lines)
	var texts []string
	for _, line := range slices.Concat(streams...) {
		texts = append(texts, line.Text)
	}
	return strings.Join(texts, "|"), err
}

const step = "//S EXEC PGM=IKJEFT01\n"

var jobs = []struct{ job, want string }{
	{step + "//SYSIN DD *\nNO\n//SYSTSIN DD *\nA\n// DD *\nB\n/*\n//OTHER DD *\nNO", "A|B"},
	{step + "//SYSTSIN DD DATA,\n//* why\n//  DLM='$$' comment\n/* A */\n//B\n$$", "/* A */|//B"},
	{"// SET A=X,B='it''s &A' note\n" + step + "//SYSTSIN DD *,SYMBOLS=JCLONLY\n&A..&B &C &&A", "X.it's X &C &&A"},
	{"// SET A=X\n" + step + "//SYSTSIN DD *\n&A", "&A"},
	{"// SET P=TWO\n" + step + "//SYSTSIN DD DDNAME=&P\n//ONE DD *\nNO\n//TWO DD *\nA\n" + step + "//TWO DD *\nNO", "A"},
	{"// IF 1 = 2 THEN\n// IF RC = 0 THEN\n// ELSE\n" + step + "//SYSTSIN DD *\nNO\n// ENDIF\n// ELSE\n" + step + "//SYSTSIN DD *\nA\n// ENDIF", "A"},
	{"//S EXEC PGM=IKJEFT01,PARM='LU BOB'\n//SYSTSIN DD DUMMY", "LU BOB"},
	{"//S EXEC PGM=IEFBR14\n//SYSTSIN DD *\nNO\n" + step + "//SYSTSIN DD *\nA", "A"},
	{step + "//SYSTSIN DD *\nA\n//\n" + step + "//SYSTSIN DD *\nNO\n//NEXT JOB\n" + step + "//SYSTSIN DD *\nB", "A|B"},
}

func TestCommandsOfAJob(t *testing.T) {
	for _, c := range jobs {
		if got, err := commands(c.job); got != c.want || err != nil {
			t.Errorf("%s\ngives %q, %v; want %q", c.job, got, err, c.want)
		}
	}
}

func TestConditions(t *testing.T) {
	for test, want := range map[string]bool{
		"(01 EQ 1)": true, "10 > 9": true, "2 LE 1": false, "A ¬= B": true, "'A B' ^= 'A B'": false,
		"NOT (1=1 & 2=3)": true, "1=1 | 1=2 AND 1=2": false,
	} {
		if got, err := evaluate(test); got != want || err != nil {
			t.Errorf("%s is %v, %v", test, got, err)
		}
	}
}

func TestWhatCannotBeKnownIsRefused(t *testing.T) {
	for job, want := range map[string]string{
		"// IF (S.RC = 0) THEN\n// ENDIF":    "line 1, column 4: the test depends on how an earlier step ends",
		"// IF &X = 1 THEN\n// ENDIF":        "&X, which no SET",
		"// IF (1 = 1 THEN\n// ENDIF":        "expected a closing parenthesis",
		"// IF 1 = 1 THEN":                   "has no ENDIF",
		"//J JOB (1,2),'A',typrun=scan":      "TYPRUN=SCAN asks",
		"//J JOB RESTART=TWO":                "RESTART is not",
		"// ELSE":                            "has no IF",
		"//S EXEC PGM=IKJEFT01,COND=(0,NE)":  "COND depends",
		"// INCLUDE MEMBER=X":                "INCLUDE is not supported",
		step + "//SYSTSIN DD DSN=A.B":        "not in the job",
		step + "//SYSTSIN DD *,":             "is not complete",
		step + "//SYSTSIN DD *\n/* c */\n A": "line 4, column 1: expected a JCL statement",
	} {
		if _, err := commands(job); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v; want %q", job, err, want)
		}
	}
}

func FuzzCommands(f *testing.F) {
	for _, c := range jobs {
		f.Add(c.job)
	}
	f.Add("\x61\x61\x40\xe2\xc5\xe3\x40\xc1\x7e\xf1")
	f.Fuzz(func(t *testing.T, job string) {
		if _, err := commands(job); err != nil && !errors.Is(err, codes.Invalid) {
			t.Fatal(err)
		}
	})
}
