package main

import "github.com/spf13/cobra"

func (a *app) signingCommands() []*cobra.Command {
	return []*cobra.Command{
		a.signerCommand(), a.signCommand(), a.verifyCommand(), a.libCommand(), a.iewsignCommand(),
		a.lparCommand(), a.sysresCommand(), a.iplCommand(), a.ieavbprtCommand(),
	}
}
