package xts

import (
	"fmt"
	"unsafe"
)

// A fault is what is wrong with a pair of buffers. Finding one is apart from
// explaining it so that the check inlines into the loop over a list.
type fault int

const (
	noFault fault = iota
	badSize
	shortDst
	partialOverlap
)

func checkBuffers(dst, src []byte) fault {
	if len(src) < MinSize || len(src) > MaxSize {
		return badSize
	}
	if len(dst) < len(src) {
		return shortDst
	}
	gap := uintptr(unsafe.Pointer(&dst[0])) - uintptr(unsafe.Pointer(&src[0]))
	if gap != 0 && min(gap, -gap) < uintptr(len(src)) {
		return partialOverlap
	}
	return noFault
}

func (f fault) explain(dstSize, srcSize int) string {
	switch f {
	case badSize:
		return fmt.Sprintf("the source has %d bytes; a data unit has %d to %d", srcSize, MinSize, MaxSize)
	case shortDst:
		return fmt.Sprintf("the destination has %d bytes, fewer than the source's %d", dstSize, srcSize)
	case partialOverlap:
		return "the destination overlaps the source but does not start with it"
	default:
		panic("xts: no fault to explain")
	}
}
