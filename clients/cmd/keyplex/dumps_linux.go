package main

import "golang.org/x/sys/unix"

// forbidDumps keeps keys out of core files. Unlike a limit on their size, it does
// not pass to the programs that keyplex runs.
func forbidDumps() { _ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) } // only a sandbox refuses
