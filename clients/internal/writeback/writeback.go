// Package writeback sends a file to the disk while it is being written, so that
// the final sync has little left to wait for.
package writeback

import (
	"os"
	"sync/atomic"
)

const strideBytes = 8 << 20

// Pacer follows the writes to one file, which may be concurrent but run
// roughly from its start to its end. Its zero value is ready.
type Pacer struct{ started atomic.Int64 }

// Wrote notes that the file has been written up to about end.
func (p *Pacer) Wrote(f *os.File, end int64) {
	// One stride behind, so that no page is written while it still fills.
	from := p.started.Load()
	if end-from >= 2*strideBytes && p.started.CompareAndSwap(from, from+strideBytes) {
		go start(f, from, strideBytes)
	}
}

// SyncDir makes the names in a folder durable.
func SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
