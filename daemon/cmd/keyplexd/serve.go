package main

import (
	"context"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/dev"
	"github.com/keyplex/keyplex/daemon/internal/server"
)

func serveCommand() *cobra.Command {
	return onNode(&cobra.Command{
		Use:     "serve",
		Short:   "Run a node that init, join or restore has set up",
		Example: "  keyplexd serve --config node1.toml",
	}, slog.LevelInfo, func(ctx context.Context, cfg *config.Config, _ *slog.Logger, _ []string) error {
		return server.Run(ctx, cfg, cfg.Log.To(os.Stderr))
	})
}

func devCommand() *cobra.Command {
	o := dev.Options{Out: os.Stdout, Notes: os.Stderr}
	var port int
	cmd := &cobra.Command{
		Use:   "dev --dir DIR",
		Short: "Run a cluster for development, on software tokens and loopback",
		Long: `Run a cluster for development. It makes SoftHSM tokens, a master key, certificates
and DIR/admin.toml, prints a line that starts with "ready", and resumes when it
is run again on the same folder. Each node logs to DIR/NAME/log.`,
		Example: "  keyplexd dev --dir /tmp/keyplex\n  keyplexd dev --dir /tmp/keyplex3 --nodes 3 --port 0",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("port") {
				o.Port = &port
			}
			return dev.Run(cmd.Context(), o)
		},
	}
	cmd.Flags().StringVar(&o.Dir, "dir", "", "the `folder` that holds it all")
	cmd.Flags().IntVar(&o.Nodes, "nodes", 0, "the `number` of nodes to run (default: as many as before, or 1)")
	cmd.Flags().IntVar(&port, "port", dev.DefaultPort, "the first node's `port`, with its console 100 above; 0 picks free ones")
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	return cmd
}
