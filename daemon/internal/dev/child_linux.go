package dev

import (
	"os/exec"
	"runtime"
	"syscall"
)

// runChild runs a command that does not outlive this process, however it ends.
func runChild(cmd *exec.Cmd) error {
	runtime.LockOSThread() // the kernel watches the thread that forked, not the process
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd.Run()
}
