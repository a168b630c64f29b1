package peer

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// The sizes that Keyplex's own pipeline uses.
const (
	chunkBytes  = 256 << 10
	strideBytes = 8 << 20
)

// Copy reads and writes a file, and syncs it as Keyplex does: it starts the
// disk early, and ends with the file and its folder.
func Copy(from, to string) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer src.Close()
	dst, err := os.Create(to)
	if err != nil {
		return err
	}
	defer dst.Close()
	dir, err := os.Open(filepath.Dir(to))
	if err != nil {
		return err
	}
	defer dir.Close()

	buf := make([]byte, chunkBytes)
	for written, started := int64(0), int64(0); ; {
		n, err := src.Read(buf)
		if errors.Is(err, io.EOF) {
			return errors.Join(dst.Sync(), dir.Sync())
		} else if err != nil {
			return err
		}
		if _, err := dst.Write(buf[:n]); err != nil {
			return err
		}
		if written += int64(n); written-started >= 2*strideBytes {
			_ = unix.SyncFileRange(int(dst.Fd()), started, strideBytes, unix.SYNC_FILE_RANGE_WRITE) // Sync reports any failure
			started += strideBytes
		}
	}
}
