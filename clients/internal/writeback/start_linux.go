package writeback

import (
	"os"

	"golang.org/x/sys/unix"
)

func start(f *os.File, offset, length int64) {
	_ = unix.SyncFileRange(int(f.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE) // the sync reports any failure
}
