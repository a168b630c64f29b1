package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/protocol/codes"
)

// group makes a command that only holds others.
func group(name, short string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			refusal := usageError(cmd, "there is no command %q", cmd.CommandPath()+" "+args[0])
			if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
				return refusal.Try("did you mean %s %s?", cmd.CommandPath(), similar[0])
			}
			return refusal
		},
	}
	cmd.AddCommand(members...)
	return cmd
}

// leaf makes a command that takes the arguments that use shows; one in
// brackets may be left out, and a last one that ends in ... may be repeated.
func leaf(use, short, example string, run func(ctx context.Context, args []string) error) *cobra.Command {
	operands := strings.Fields(use)[1:]
	return &cobra.Command{
		Use: use, Short: short, Example: "  " + strings.ReplaceAll(example, "\n", "\n  "),
		Args: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) > len(operands) && !strings.HasSuffix(strings.TrimSuffix(use, "]"), "..."):
				// Not quoted, in case a secret was typed where its file belongs.
				return usageError(cmd, "there are too many arguments for: %s", cmd.UseLine())
			case len(args) < len(operands) && !strings.HasPrefix(operands[len(args)], "["):
				return usageError(cmd, "%s is missing from: %s", operands[len(args)], cmd.UseLine())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return run(cmd.Context(), append(args, make([]string, max(0, len(operands)-len(args)))...))
		},
	}
}

func usageError(cmd *cobra.Command, format string, args ...any) *codes.Error {
	return codes.Invalid.Because("%s", fmt.Sprintf(format, args...)).Try("see %s --help", cmd.CommandPath())
}

// wordFlag adds a flag whose value is of a named string type.
func wordFlag[Word ~string](cmd *cobra.Command, value *Word, name, usage string) {
	cmd.Flags().Func(name, usage, func(s string) error {
		*value = Word(s)
		return nil
	})
}

// require makes a flag one that must be given.
func require(cmd *cobra.Command, flag string) {
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed(flag) {
			return usageError(cmd, "--%s is missing", flag)
		}
		return nil
	}
}
