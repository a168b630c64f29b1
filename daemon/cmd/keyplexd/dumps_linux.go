package main

import (
	"errors"

	"golang.org/x/sys/unix"
)

// forbidDumps keeps keys and the PIN out of core files. The limit alone would not
// stop a dump that is piped to a handler, nor the same user's debugger.
func forbidDumps() error {
	return errors.Join(unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}), unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}
