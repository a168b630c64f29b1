package rig

import (
	"bytes"
	"fmt"
	"os"
)

// PeakBytes returns the most memory that the running daemon has had resident.
func (n *Node) PeakBytes() (peak int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.process.cmd.Process.Pid)) // zero will show
	_, rest, _ := bytes.Cut(status, []byte("VmHWM:"))
	_, _ = fmt.Sscan(string(rest), &peak)
	return peak << 10
}

// Elections counts the changes of leader in the node's log.
func (n *Node) Elections() int {
	log, _ := os.ReadFile(n.Log()) // zero will show
	return bytes.Count(log, []byte("the leader changed"))
}
