package job

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Run runs a program to its end, and returns its exit status as a shell would. If
// a file fails, the program is killed before it can take that for the file's end.
// Only with a status of 0 has every output been drained whole.
func Run(ctx context.Context, argv []string, dds []*DD) (status int, err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdin, os.Stdout, os.Stderr, os.Environ()
	// That signal comes when the thread that started the program ends.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	files := make([]*file, len(dds))
	for i, dd := range dds {
		if files[i], err = newFile(dd); err != nil {
			return 0, err
		}
		defer files[i].close()
		cmd.Env = append(cmd.Env, fmt.Sprintf("DD_%s=/dev/fd/%d", dd.Name, 3+i))
		cmd.ExtraFiles = append(cmd.ExtraFiles, files[i].theirs)
	}
	if err := cmd.Start(); err != nil {
		return 0, codes.Invalid.Because("the program cannot be started: %v", err).Try("check its path, which follows --")
	}

	running, ended := context.WithCancel(ctx)
	var flowing sync.WaitGroup
	for _, f := range files {
		flowing.Go(func() {
			if err := f.flow(running); err != nil {
				fail(err)
			}
		})
	}
	waitErr := cmd.Wait()
	ended()
	if waitErr != nil {
		fail(waitErr)
	}
	// What the program left running may hold an output open, and is waited for.
	defer context.AfterFunc(ctx, func() {
		for _, f := range files {
			f.interrupt()
		}
	})()
	flowing.Wait()

	if exit, ok := errors.AsType[*exec.ExitError](context.Cause(ctx)); ok {
		if state := exit.Sys().(syscall.WaitStatus); state.Signaled() {
			return 128 + int(state.Signal()), nil
		}
		return exit.ExitCode(), nil
	}
	for _, f := range files {
		if ctx.Err() == nil {
			if err := f.finish(); err != nil {
				return 0, err
			}
		}
	}
	return 0, context.Cause(ctx)
}
