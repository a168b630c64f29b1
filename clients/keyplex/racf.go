package keyplex

import (
	"context"
	"fmt"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/racf"
)

// RACF runs RACF commands, or a job that holds them, and returns what they
// print, warnings included. A syntax error anywhere changes nothing. It stops at
// the first command that is refused; to go on as TSO does, use [racf.Parse] and
// [Client.RunRACF].
func (c *Client) RACF(ctx context.Context, commands string) (output []string, err error) {
	statements, err := racf.Parse([]byte(commands))
	if err != nil {
		return nil, err
	}
	for _, s := range statements {
		lines, err := c.RunRACF(ctx, s)
		output = append(append(output, s.Warnings...), lines...)
		if err != nil {
			return output, fmt.Errorf("line %d: %w", s.Position.Line, err)
		}
	}
	return output, nil
}

// RunRACF runs one parsed command, and returns what it prints.
func (c *Client) RunRACF(ctx context.Context, s racf.Statement) (lines []string, err error) {
	switch command := s.Command.(type) {
	case *racf.Skipped:
		return nil, nil
	case *racf.Cert:
		return c.racdcert(ctx, command)
	case racf.Query:
		for line, err := range paged(func(token string) ([]string, string, error) {
			reply, err := c.link.Security.RunQuery(ctx, &api.RunQueryRequest{Command: s.Text, PageToken: token})
			return reply.GetLines(), reply.GetNextPageToken(), err
		}) {
			if err != nil {
				return lines, err
			}
			lines = append(lines, line)
		}
		return lines, nil
	}
	for {
		reply, err := c.link.Security.RunCommand(ctx, &api.RunCommandRequest{Command: s.Text})
		if lines = append(lines, reply.GetLines()...); !reply.GetUnfinished() {
			return lines, err
		}
	}
}
