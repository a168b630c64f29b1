package jcl

import (
	"regexp"
	"strings"

	"github.com/keyplex/keyplex/protocol/names"
)

// A statement is //NAME OPERATION OPERANDS, with its continuations joined.
type statement struct {
	// The operation's position.
	line, column              int
	name, operation, operands string
}

var (
	fields = regexp.MustCompile(`^//(\S*)\s+(\S+)\s*(.*)$`)
	then   = regexp.MustCompile(`(?i)(^|[\s)])THEN(\s|$)`)
)

// statement reads the one that starts at first.
func (j *job) statement(first Line) (statement, error) {
	at := fields.FindStringSubmatchIndex(first.Text)
	if at == nil {
		return statement{}, refuse(first.Number, len(first.Text)+1, "expected an operation, such as EXEC or DD")
	}
	s := statement{
		line: first.Number, column: at[4] + 1,
		name: names.Fold(first.Text[at[2]:at[3]]), operation: names.Fold(first.Text[at[4]:at[5]]),
	}
	if s.operation == "ELSE" || s.operation == "ENDIF" {
		return s, nil // the rest is a comment
	}
	for field := first.Text[at[6]:]; ; {
		var complete bool
		if s.operands, complete = extend(s.operation, s.operands, field); complete {
			return s, nil
		}
		next, ok := j.next()
		for ok && strings.HasPrefix(next.Text, "//*") {
			next, ok = j.next()
		}
		if field, ok = strings.CutPrefix(next.Text, "// "); !ok {
			return s, refuse(s.line, s.column, "the %.8s statement is not complete; expected a line that starts with // and a blank", s.operation)
		}
		field = strings.TrimSpace(field)
	}
}

// extend adds one line's share to the operands, leaving out its comment.
func extend(operation, operands, field string) (_ string, complete bool) {
	if operation == "IF" {
		if at := then.FindStringSubmatchIndex(field); at != nil {
			return operands + " " + field[:at[3]], true
		}
		return operands + " " + field, false
	}
	quoted := strings.Count(operands, "'")%2 == 1
	for i, c := range field {
		if c == '\'' {
			quoted = !quoted
		} else if (c == ' ' || c == '\t') && !quoted {
			field = field[:i]
			break
		}
	}
	return operands + field, !quoted && !strings.HasSuffix(field, ",")
}

// A parameter is KEYWORD=value, or with no keyword a positional one.
type parameter struct{ keyword, value string }

var keyworded = regexp.MustCompile(`^([A-Za-z$#@][A-Za-z0-9$#@.]*)=(.*)$`)

// parameters splits the operands at the commas outside quotes and parentheses.
func (s statement) parameters() (all []parameter) {
	depth, quoted, start := 0, false, 0
	for i, c := range s.operands + "," {
		switch {
		case c == '\'':
			quoted = !quoted
		case quoted:
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == ',' && (depth == 0 || i == len(s.operands)):
			p := parameter{value: s.operands[start:i]}
			if m := keyworded.FindStringSubmatch(p.value); m != nil {
				p = parameter{names.Fold(m[1]), m[2]}
			}
			all, start = append(all, p), i+1
		}
	}
	return all
}

func unquote(value string) string {
	if len(value) < 2 || value[0] != '\'' || value[len(value)-1] != '\'' {
		return value
	}
	return strings.ReplaceAll(value[1:len(value)-1], "''", "'")
}

// symbols are the values that SET has given so far.
type symbols map[string]string

// A period ends a symbol's name and is dropped. && starts a temporary data set's.
var symbol = regexp.MustCompile(`&&?[A-Za-z$#@][A-Za-z0-9$#@]*\.?`)

// substitute leaves an unknown symbol as it is, as z/OS does.
func (s symbols) substitute(text string) string {
	return symbol.ReplaceAllStringFunc(text, func(reference string) string {
		if value, ok := s[names.Fold(strings.TrimSuffix(reference[1:], "."))]; ok {
			return value
		}
		return reference
	})
}
