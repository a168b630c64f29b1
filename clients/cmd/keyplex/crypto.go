package main

import "github.com/spf13/cobra"

func (a *app) cryptoCommands() []*cobra.Command { return nil }
