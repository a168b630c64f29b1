package job

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/keyplex/keyplex/protocol/codes"
)

// A file is a DD while its program runs.
type file struct {
	*DD
	theirs, ours *os.File // one and the same for a file in memory
	capacity     int      // of a pipe
	watch        int      // tells what the program did with it, or is -1
}

func newFile(dd *DD) (f *file, err error) {
	f = &file{DD: dd, watch: -1}
	if dd.Seek {
		err = f.makeInMemory()
	} else {
		err = f.makePipe()
	}
	if err != nil {
		f.close()
		return nil, err
	}
	events := uint32(unix.IN_OPEN | unix.IN_ACCESS)
	if dd.Drain != nil {
		events = unix.IN_OPEN | unix.IN_MODIFY
	}
	if f.watch, err = unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK); err == nil {
		_, err = unix.InotifyAddWatch(f.watch, fmt.Sprint("/proc/self/fd/", f.theirs.Fd()), events)
	}
	if err != nil {
		f.close()
		return nil, codes.Overloaded.Because("file %s cannot be watched: %v", dd.Name, err).Try("raise fs.inotify.max_user_instances, and check that /proc is mounted")
	}
	return f, nil
}

func (f *file) makeInMemory() error {
	fd, err := unix.MemfdCreate(f.Name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	f.theirs = os.NewFile(uintptr(fd), f.Name)
	if f.ours = f.theirs; f.Fill == nil {
		return nil
	}
	content := memory{bufio.NewWriter(io.NewOffsetWriter(f.ours, 0))}
	if err := errors.Join(f.Fill(content), content.Flush()); err != nil {
		return err
	}
	// Changes to an input would be lost, so they had better fail.
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_GROW|unix.F_SEAL_SHRINK)
	return err
}

type memory struct{ *bufio.Writer }

func (memory) EndRecord() error { return nil }

func (f *file) makePipe() (err error) {
	if f.ours, f.theirs, err = os.Pipe(); err != nil {
		return err
	}
	if f.Fill != nil {
		f.ours, f.theirs = f.theirs, f.ours
	}
	_, _ = unix.FcntlInt(f.theirs.Fd(), unix.F_SETPIPE_SZ, bestPipeBytes) // a smaller one is only slower
	if f.capacity, _ = unix.FcntlInt(f.theirs.Fd(), unix.F_GETPIPE_SZ, 0); f.capacity < leastPipeBytes {
		return codes.Overloaded.Because("a pipe holds only %d bytes", f.capacity).Try("raise fs.pipe-user-pages-soft, or give %s the option seek", f.Name)
	}
	return nil
}

// flow moves the data of a pipe. An input is fed for as long as running lasts.
func (f *file) flow(running context.Context) error {
	switch {
	case f.Seek:
		return nil
	case f.Drain != nil:
		f.theirs.Close() // or the pipe would never end
		return f.Drain(f.ours)
	}
	feed := &feeder{running: running, pipe: f.ours, gauge: int(f.theirs.Fd()), capacity: f.capacity}
	err := f.Fill(feed)
	if err == nil {
		err = feed.send(len(feed.pending))
	}
	switch {
	case errors.Is(err, errEnded):
		return nil
	case err != nil:
		return err
	}
	return f.ours.Close()
}

func (f *file) interrupt() { _ = f.ours.SetDeadline(time.Now()) } // it may be closed, or in memory

// finish is called once the program has succeeded.
func (f *file) finish() error {
	touched, reopened := f.history()
	switch {
	case f.Fill != nil && reopened && !f.Seek:
		return codes.Invalid.Because("the program opened %s a second time, and a pipe does not start again", f.Name).Try("add the option seek, as in --in %s=DSN,seek", f.Name)
	case f.Fill != nil:
		return nil
	}
	if f.Unused = !touched; !f.Seek {
		return nil
	}
	return f.Drain(io.NewSectionReader(f.ours, 0, 1<<62))
}

// history reports whether the file was opened or written at all, and whether it
// was opened after it had been read. The kernel folds a run of like events into one.
func (f *file) history() (touched, reopened bool) {
	var event [unix.SizeofInotifyEvent]byte
	for read := false; ; {
		if n, _ := unix.Read(f.watch, event[:]); n < len(event) {
			return touched, reopened
		}
		mask := binary.NativeEndian.Uint32(event[4:])
		touched = touched || mask&(unix.IN_OPEN|unix.IN_MODIFY) != 0
		reopened = reopened || read && mask&unix.IN_OPEN != 0
		read = read || mask&unix.IN_ACCESS != 0
	}
}

func (f *file) close() {
	f.theirs.Close()
	f.ours.Close()
	if f.watch >= 0 {
		unix.Close(f.watch)
	}
}
