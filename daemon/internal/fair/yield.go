package fair

import (
	"os"
	"sync"
	"syscall"
)

var yieldPipe = sync.OnceValues(func() (reader, writer *os.File) {
	reader, writer, _ = os.Pipe() // without it, Yield does nothing
	return reader, writer
})

// Yield lets all that has arrived from the network run first. While every
// processor is busy, Go looks there only each 10 ms, [runtime.Gosched] or not,
// and a request that takes ten such turns waits for all of them.
//
// So this waits for the poller itself, on a pipe that is ready at once.
func Yield() {
	reader, writer := yieldPipe()
	raw, err := reader.SyscallConn()
	if err != nil {
		return
	}
	var token [1]byte
	sent := false
	_ = raw.Read(func(fd uintptr) (done bool) {
		if sent {
			_, _ = syscall.Read(int(fd), token[:])
			return true
		}
		_, err := writer.Write(token[:])
		sent = true
		return err != nil
	})
}
