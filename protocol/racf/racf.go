// Package racf parses RACF's commands into typed values.
//
// It takes input as people have it: in any letter case, abbreviated, continued
// with - or + or merely wrapped, on numbered cards, or inside a job. What means
// nothing to Keyplex is left out with a warning, unless leaving it out could
// give someone access that the command meant to withhold: that is an error.
//
// No error, warning or [Statement.Text] holds a password.
package racf

import (
	"fmt"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/internal/jcl"
)

// Command is a pointer to one of this package's command types.
type Command interface{ command() }

// Query is a command that only lists users, groups, profiles or options.
type Query interface {
	Command
	query()
}

type (
	isCommand struct{}
	isQuery   struct{ isCommand }
)

func (isCommand) command() {}
func (isQuery) query()     {}

// Skipped is a TSO command that means nothing to Keyplex.
type Skipped struct{ isCommand }

// Position is a place in the input. Both numbers count from 1.
type Position struct{ Line, Column int }

func (p Position) String() string { return fmt.Sprintf("line %d, column %d", p.Line, p.Column) }

func (p Position) refuse(format string, args ...any) *codes.Error {
	return codes.Invalid.Because("%s: %s", p, fmt.Sprintf(format, args...))
}

// Statement is a command as it stood in the input.
type Statement struct {
	Position Position
	Command  Command
	// Text is the command on one line, with its keywords in full, and without
	// its passwords and what was skipped.
	Text string
	// Warnings say what was skipped, and where.
	Warnings []string
}

// Parse reads a file of commands, or a job whose SYSTSIN holds them. Its error
// gives the line and column of the first fault.
func Parse(input []byte) ([]Statement, error) {
	lines, err := jcl.Lines(input)
	if err != nil {
		return nil, err
	}
	streams := [][]jcl.Line{lines}
	if jcl.IsJob(lines) {
		if streams, err = jcl.Commands(lines); err != nil {
			return nil, err
		}
	}
	var statements []Statement
	for _, stream := range streams {
		for _, text := range join(stream) {
			operands, err := scan(text)
			if err != nil {
				return nil, err
			}
			for _, command := range separate(operands) {
				s, err := parse(command)
				if err != nil {
					return nil, err
				}
				statements = append(statements, s)
			}
		}
	}
	return statements, nil
}

// ParseCommand reads one command with no comments or continuations, such as a [Statement.Text].
func ParseCommand(text string) (Statement, error) {
	var chars []char
	for _, r := range text {
		chars = append(chars, char{r, Position{1, len(chars) + 1}})
	}
	operands, err := scan(chars)
	if err != nil {
		return Statement{}, err
	}
	if len(operands) == 0 {
		return Statement{}, Position{1, 1}.refuse("expected a command")
	}
	return parse(operands)
}

// Continues reports whether a prompt should ask for another line: text ends in
// a continuation mark, or inside parentheses.
func Continues(text string) bool {
	var j joiner
	for line := range strings.SplitSeq(text, "\n") {
		j.add(jcl.Line{Text: line})
	}
	return j.mark != 0 || j.depth > 0
}
