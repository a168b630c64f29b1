package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/masterkey"
	"github.com/keyplex/keyplex/daemon/internal/setup"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyfile"
)

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "restore BACKUP --part FILE --part FILE",
		Short:   "Rebuild a cluster on this blank node from a backup and its master key's parts",
		Example: "  keyplexd restore monday.backup --part alice.part --part bob.part --config node1.toml",
		Args:    cobra.ExactArgs(1),
	}
	parts := partsFlag(cmd)
	return onNode(cmd, slog.LevelWarn, func(ctx context.Context, cfg *config.Config, log *slog.Logger, args []string) error {
		key, err := combine(*parts)
		if err != nil {
			return err
		}
		defer key.Wipe()
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		contents, err := setup.Restore(ctx, cfg, log, file, key)
		if err == nil {
			reportAlone("Restored", cfg, contents)
		}
		return err
	})
}

func recoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover --others-are-lost",
		Short: "Make this stopped node a cluster of one, after most nodes are lost for good",
		Long: `Make this stopped node a cluster of one, with all that its log holds. A change
that never reached this node is lost, so choose the survivor whose revision in
keyplex status is highest. The other nodes can come back only by joining anew.`,
		Example: "  keyplexd recover --config node1.toml --others-are-lost",
	}
	parts := partsFlag(cmd)
	confirmed := cmd.Flags().Bool("others-are-lost", false, "confirm that no quorum of the other nodes will run again")
	return onNode(cmd, slog.LevelError, func(ctx context.Context, cfg *config.Config, log *slog.Logger, _ []string) error {
		if !*confirmed {
			return codes.Invalid.Because("this parts node %s from all the others for good", cfg.Name).
				Try("if they can be started, do that; otherwise confirm with --others-are-lost")
		}
		key, err := combine(*parts)
		if err != nil {
			return err
		}
		defer key.Wipe()
		contents, err := setup.Recover(ctx, cfg, log, key)
		if err == nil {
			reportAlone("Recovered", cfg, contents)
		}
		return err
	})
}

func reportAlone(how string, cfg *config.Config, c setup.Contents) {
	fmt.Printf("%s the cluster on node %s. Keys: %d. Data sets: %d. Users: %d.\n", how, cfg.Name, c.Keys, c.DataSets, c.Users)
	fmt.Println("Next: keyplexd serve, then invite the other nodes.")
}

func partsFlag(cmd *cobra.Command) *[]string {
	return cmd.Flags().StringArray("part", nil, "the `file` of one part of the master key; not needed if the token holds the key")
}

// combine returns the key that the parts in the files make, or nil for no files.
func combine(paths []string) (*secret.Bytes, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	parts := secret.New(len(paths) * keyfile.KeySize)
	defer parts.Wipe()
	for i, path := range paths {
		text, err := readSecret(fmt.Sprintf("key part given as number %d", i+1), path)
		if err != nil {
			return nil, err
		}
		part, _, err := keyfile.ParsePart(text)
		clear(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		copy(parts.Reveal()[i*keyfile.KeySize:], part)
		clear(part)
	}
	return masterkey.Combine(parts), nil
}
