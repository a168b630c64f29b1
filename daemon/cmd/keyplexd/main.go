// Command keyplexd runs a node of a Keyplex cluster, and sets nodes up.
package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/protocol/codes"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills

	// A core dump would put keys and the PIN on the disk.
	err := syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{})
	if err == nil {
		err = rootCommand().ExecuteContext(ctx)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "keyplexd:", err)
		if refusal, ok := codes.From(err); ok && refusal.Remedy != "" {
			fmt.Fprintln(os.Stderr, "next:", refusal.Remedy)
		}
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "keyplexd",
		Short:         "Run a node of a Keyplex cluster",
		Example:       "  keyplexd dev --dir /tmp/keyplex    # try it out",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return codes.Invalid.Because("%v", err).Try("see %s --help", cmd.CommandPath())
	})
	root.AddCommand(devCommand(), serveCommand(), initCommand(), joinCommand(), restoreCommand(),
		recoverCommand(), adminCommand(), resetCommand(), tokenCommand())
	return root
}

// A nodeAction is what a command does with a node's configuration.
type nodeAction func(ctx context.Context, cfg *config.Config, log *slog.Logger, args []string) error

// onNode gives a command the --config flag and its action. Below logLevel it logs nothing.
func onNode(cmd *cobra.Command, logLevel slog.Level, action nodeAction) *cobra.Command {
	path := cmd.Flags().String("config", "/etc/keyplex/keyplexd.toml", "the node's configuration `file`")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := config.Load(*path)
		if err != nil {
			return err
		}
		return action(cmd.Context(), cfg, slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: logLevel})), args)
	}
	return cmd
}
