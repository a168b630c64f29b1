package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

func (a *app) securityCommands() []*cobra.Command {
	return []*cobra.Command{a.userCommand(), a.groupCommand(), a.accessCommand()}
}

func (a *app) accessCommand() *cobra.Command {
	cmd := group("access", "Say who may use which data sets and keys", a.accessGrant(), a.accessRevoke(), a.accessList())
	cmd.Long = `Access comes from profiles, and without one nobody has any. Class DATASET covers
data sets and class CSFKEYS key labels; reading a data set takes read in both.
In a profile's name, % is one character, * the rest of a part, and ** any parts.`
	return cmd
}

func (a *app) accessGrant() *cobra.Command {
	level := keyplex.LevelRead
	cmd := a.connected("grant ID CLASS PROFILE", "Give a user or group access",
		"keyplex access grant BOB DATASET 'ADMIN.PAY.**' --level update\nkeyplex access grant BOB CSFKEYS PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			p, err := c.Grant(ctx, names.ID(args[0]), names.Class(args[1]), names.Profile(args[2]), level)
			if err != nil {
				return err
			}
			return say(a, p, "%s profile %s gives: %s.", p.Class, p.Name, permits(p))
		})
	wordFlag(cmd, &level, "level", "the `level`: none, read (the default), update, control or alter")
	return cmd
}

func (a *app) accessRevoke() *cobra.Command {
	return a.connected("revoke ID CLASS PROFILE", "Take a user or group off a profile", "keyplex access revoke BOB CSFKEYS PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			p, err := c.Withdraw(ctx, names.ID(args[0]), names.Class(args[1]), names.Profile(args[2]))
			if err != nil {
				return err
			}
			return say(a, p, "%s profile %s gives: %s.", p.Class, p.Name, permits(p))
		})
}

func (a *app) accessList() *cobra.Command {
	profiles := listing[keyplex.AccessProfile]{"profiles", "CLASS\tPROFILE\tOWNER\tGIVES", "No profiles.", func(p keyplex.AccessProfile) []string {
		return []string{string(p.Class), string(p.Name), string(p.Owner), permits(p)}
	}}
	return a.connected("list [CLASS]", "List the profiles that you may change", "keyplex access list DATASET",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			classes := names.Classes()
			if args[0] != "" {
				classes = []names.Class{names.Class(args[0])}
			}
			return profiles.show(a, func(yield func(keyplex.AccessProfile, error) bool) {
				for _, class := range classes {
					for p, err := range c.AccessProfiles(ctx, class) {
						if !yield(p, err) {
							return
						}
					}
				}
			})
		})
}

func permits(p keyplex.AccessProfile) string {
	var entries []string
	for _, permit := range p.Permits {
		entries = append(entries, fmt.Sprintf("%s %s", permit.ID, permit.Level))
	}
	return strings.Join(append(entries, "others "+string(p.Universal)), ", ")
}
