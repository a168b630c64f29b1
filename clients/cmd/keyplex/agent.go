package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
)

// agent is like connected, for a command whose warnings are the user's to read.
func (a *app) agent(use, short, example string, do action) *cobra.Command {
	return leaf(use, short, example, func(ctx context.Context, args []string) error {
		client, err := a.openAgent()
		if err != nil {
			return err
		}
		defer client.Close()
		return do(ctx, client, args)
	})
}

func (a *app) openAgent() (*keyplex.Client, error) {
	a.config.Logger = slog.New(warner{slog.DiscardHandler})
	return keyplex.Open(a.config)
}

// A warner shows a log as sentences.
type warner struct{ slog.Handler }

func (warner) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (warner) Handle(_ context.Context, r slog.Record) error {
	text := r.Message
	r.Attrs(func(attr slog.Attr) bool {
		text += ": " + attr.Value.String()
		return true
	})
	warn("%s", text)
	return nil
}

func warn(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "keyplex: WARNING:", printable(fmt.Sprintf(format, args...)))
}
