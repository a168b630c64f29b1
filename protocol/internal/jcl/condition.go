package jcl

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/keyplex/keyplex/protocol/names"
)

var (
	conditionToken = regexp.MustCompile(`'[^']*'|[¬^!]?[=<>]=?|[()&|¬^!]|[^\s()&|¬^!=<>']+|'`)
	outcome        = regexp.MustCompile(`(^|\.)(RC|ABEND|ABENDCC|RUN)$`)

	// comparisons give, for each operator, the results of cmp.Compare that satisfy it.
	comparisons = map[string][]int{
		"EQ": {0}, "=": {0}, "NE": {-1, 1}, "¬=": {-1, 1},
		"GT": {1}, ">": {1}, "GE": {0, 1}, ">=": {0, 1}, "NL": {0, 1}, "¬<": {0, 1},
		"LT": {-1}, "<": {-1}, "LE": {-1, 0}, "<=": {-1, 0}, "NG": {-1, 0}, "¬>": {-1, 0},
	}
	// The not sign comes out of a transfer as one of these.
	notSigns = strings.NewReplacer("^", "¬", "!", "¬")
)

const mostConditionTokens = 500

// A condition is what is left to read of an IF statement's test.
type condition struct {
	tokens []string
	err    error
}

// evaluate decides a test whose symbols have been substituted.
func evaluate(test string) (bool, error) {
	if unset := symbol.FindString(test); unset != "" {
		return false, fmt.Errorf("the test uses %.10s, which no SET statement defines", unset)
	}
	c := condition{tokens: conditionToken.FindAllString(notSigns.Replace(names.Fold(test)), -1)}
	switch {
	case len(c.tokens) > mostConditionTokens:
		return false, errors.New("the test is too long")
	case slices.ContainsFunc(c.tokens, outcome.MatchString):
		return false, errors.New("the test depends on how an earlier step ends, and only tests on symbols are supported")
	}
	holds := c.expression()
	if len(c.tokens) > 0 {
		c.expected("AND, OR or THEN")
	}
	return holds, c.err
}

// expression goes from left to right: in JCL, AND binds no tighter than OR.
func (c *condition) expression() bool {
	holds := c.term()
	for {
		switch {
		case c.accept("AND", "&"):
			holds = c.term() && holds
		case c.accept("OR", "|"):
			holds = c.term() || holds
		default:
			return holds
		}
	}
}

func (c *condition) term() bool {
	switch {
	case c.accept("NOT", "¬"):
		return !c.term()
	case c.accept("("):
		holds := c.expression()
		if !c.accept(")") {
			c.expected("a closing parenthesis")
		}
		return holds
	case len(c.tokens) < 3 || comparisons[c.tokens[1]] == nil:
		c.expected("a comparison, such as &OPTION EQ 1")
		return false
	}
	left, operator, right := unquote(c.tokens[0]), c.tokens[1], unquote(c.tokens[2])
	c.tokens = c.tokens[3:]
	order := cmp.Compare(left, right)
	a, errA := strconv.Atoi(left)
	b, errB := strconv.Atoi(right)
	if errA == nil && errB == nil {
		order = cmp.Compare(a, b)
	}
	return slices.Contains(comparisons[operator], order)
}

func (c *condition) accept(spellings ...string) bool {
	if len(c.tokens) == 0 || !slices.Contains(spellings, c.tokens[0]) {
		return false
	}
	c.tokens = c.tokens[1:]
	return true
}

func (c *condition) expected(what string) {
	c.tokens, c.err = nil, cmp.Or(c.err, errors.New("expected "+what+" in the test"))
}
