package main

import (
	"context"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/setup"
)

// fillCommand serves keyplex-bench scale, which would take an hour through the API.
func fillCommand() *cobra.Command {
	var count int
	cmd := onNode(&cobra.Command{
		Use: "fill", Short: "Fill a new cluster with keys and catalog entries, to measure it at size", Hidden: true,
		Example: "  keyplexd fill --keys 1000000 --config node1.toml",
	}, slog.LevelWarn, func(ctx context.Context, cfg *config.Config, log *slog.Logger, _ []string) error {
		return setup.Fill(ctx, cfg, log, count)
	})
	cmd.Flags().IntVar(&count, "keys", 0, "how many keys, and as many entries")
	return cmd
}
