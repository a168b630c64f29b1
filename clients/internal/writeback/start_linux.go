package writeback

import (
	"os"

	"golang.org/x/sys/unix"
)

func start(f *os.File, offset, length int64) {
	// The file may be closed by now, and its sync reports any other failure.
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), offset, length, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
