package job

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	bestPipeBytes  = 1 << 20
	leastPipeBytes = 64 << 10
	chunkBytes     = 32 << 10

	longestPause = 20 * time.Millisecond
)

var errEnded = errors.New("the program has ended")

// A feeder never lets a pipe hold part of a record. GnuCOBOL reads a record with
// one system call, takes whatever comes for the whole, and shifts all that follows.
//
// Linux copies a write into a pipe in one piece if there is room for all of it, but
// wakes a writer as soon as there is room for some. So the feeder watches the level.
type feeder struct {
	running  context.Context
	pipe     *os.File
	gauge    int
	capacity int

	pending []byte
	whole   int // how much of it is whole records
}

func (f *feeder) Write(p []byte) (int, error) {
	f.pending = append(f.pending, p...)
	return len(p), nil
}

func (f *feeder) EndRecord() (err error) {
	if len(f.pending) > chunkBytes {
		err = f.send(f.whole)
	}
	f.whole = len(f.pending)
	return err
}

// send counts on half of the pipe, whose pages need not be full.
func (f *feeder) send(n int) error {
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, longestPause) {
		if f.running.Err() != nil {
			return errEnded
		}
		level, err := unix.IoctlGetUint32(f.gauge, unix.TIOCINQ)
		if err != nil {
			return os.NewSyscallError("ioctl", err)
		}
		if level == 0 || int(level)+n <= f.capacity/2 {
			break
		}
		time.Sleep(pause)
	}
	_, err := f.pipe.Write(f.pending[:n])
	f.pending = f.pending[:copy(f.pending, f.pending[n:])]
	return err
}
