// Package rig runs throwaway clusters of real processes on loopback, and breaks
// them on request. It sets them up with an operator's own commands.
package rig

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

// Programs is where the programs under test are.
type Programs struct{ Daemon, Client string }

var packages = []string{
	"github.com/keyplex/keyplex/daemon/cmd/keyplexd",
	"github.com/keyplex/keyplex/clients/cmd/keyplex",
}

// FindPrograms looks beside this program and then on the PATH. Failing that it
// builds them into dir, which works inside a checkout.
func FindPrograms(ctx context.Context, dir string) (Programs, error) {
	p := Programs{Daemon: find("keyplexd"), Client: find("keyplex")}
	if p.Daemon != "" && p.Client != "" {
		return p, nil
	}
	p, err := Build(ctx, dir)
	if err != nil {
		return p, fmt.Errorf("keyplexd and keyplex are neither beside this program nor on the PATH; install them with go install ./... (%w)", err)
	}
	return p, nil
}

// Build compiles the programs into dir.
func Build(ctx context.Context, dir string, flags ...string) (Programs, error) {
	args := append(append([]string{"build", "-o", dir + "/"}, flags...), packages...)
	return Programs{filepath.Join(dir, "keyplexd"), filepath.Join(dir, "keyplex")}, Run(Command(ctx, "go", args...))
}

func find(name string) string {
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), name)); err == nil {
			return path
		}
	}
	path, _ := exec.LookPath(name)
	return path
}

// Command returns a command that does not outlive this process.
func Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// Run runs a command, and puts its complaint in the error.
func Run(cmd *exec.Cmd) error {
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w: %s", filepath.Base(cmd.Path), err, bytes.TrimSpace(complaint.Bytes()))
	}
	return nil
}
