package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
)

func (a *app) consoleCommand() *cobra.Command {
	return a.connected("console", "Print a link that signs a browser in to the web console", "keyplex console\nkeyplex console --endpoint node2:7443",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			link, err := c.ConsoleLink(ctx)
			if err != nil {
				return err
			}
			if !a.json {
				fmt.Fprintf(os.Stderr, "This link to node %s works once, until %s. Whoever opens it sees what you may see.\n", printable(string(link.Node)), moment(link.Expires))
			}
			return say(a, link, "%s", link.URL)
		})
}
