//go:build !linux

package dev

import "os/exec"

func runChild(cmd *exec.Cmd) error { return cmd.Run() }
