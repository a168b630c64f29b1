package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/protocol/names"
)

func configCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check [FILE]",
		Args:  cobra.MaximumNArgs(1),
		Short: "Report every mistake in a node's configuration, by line",
		Long: `Report every mistake in a node's configuration, and in the files and folders that
it names. Run it as the node's user. It changes nothing, and is safe beside a
running node. To try the PIN and the token too, use keyplexd token check.`,
		Example: "  keyplexd config check --config node1.toml",
	}
	path := configFlag(check)
	asJSON := check.Flags().Bool("json", false, "report in JSON")

	check.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 1 {
			*path = args[0]
		}
		cfg, err := config.Check(*path)
		if err != nil {
			return err
		}
		if *asJSON {
			return json.NewEncoder(os.Stdout).Encode(struct {
				Name    names.Node `json:"name"`
				Listen  string     `json:"listen"`
				Backups bool       `json:"backups"`
			}{cfg.Name, cfg.Listen, cfg.Backup != nil})
		}
		fmt.Printf("%s is sound: node %s listens on %s.\n", *path, cfg.Name, cfg.Listen)
		if cfg.Backup == nil {
			fmt.Println("Note: it has no backup table, so this node makes no backups by itself.")
		}
		return nil
	}
	return group("config", "Examine a node's configuration", check)
}

func configFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("config", "/etc/keyplex/keyplexd.toml", "the node's configuration `file`")
}
