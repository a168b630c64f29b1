package iggenc

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/keyplex/keyplex/protocol/blocklist"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/track"
)

// List is the blocks of one call to ENCRYPT or DECRYPT.
type List struct {
	// Prefixes has one for each block, also in a data set that stores none:
	// BLKIDLIST. A block whose prefix says that it is not encrypted is passed as it is.
	Prefixes []track.Prefix
	// In is the blocks: INBUFLIST, BUFLENLIST and BUFCOUNT.
	In [][]byte
	// Out is where the results go: OUTBUFLIST. Nil means in place.
	Out [][]byte
}

// Target returns where the result for block i of a checked list goes.
func (l List) Target(i int) []byte {
	if l.Out == nil {
		return l.In[i]
	}
	return l.Out[i][:len(l.In[i])]
}

// Check fails unless the function can work on every block.
func (l List) Check(f Function) error {
	switch {
	case len(l.In) == 0:
		return f.Fail(NoBuffers, 0, codes.Invalid.Because("the list has no blocks"))
	case l.Prefixes == nil:
		return f.Fail(MissingList, 0, codes.Invalid.Because("the list has no prefixes"))
	}
	for i, in := range l.In {
		switch {
		case in == nil || l.Out != nil && (i >= len(l.Out) || l.Out[i] == nil):
			return f.failBlock(MissingBuffer, i, "has no buffer")
		case i >= len(l.Prefixes):
			return f.failBlock(MissingPrefix, i, "has no prefix")
		case len(in) < layout.MinBlock:
			return f.failBlock(ShortBuffer, i, "is under 16 bytes")
		case len(in) > blocklist.MaxBytes:
			return f.failBlock(BadBuffer, i, "is over 1 MiB")
		case l.Out != nil && len(l.Out[i]) < len(in):
			return f.failBlock(BadBuffer, i, "is longer than its output buffer")
		}
	}
	if i, found := l.overlap(); found {
		return f.failBlock(BadBuffer, i, "has a buffer that overlaps another")
	}
	return nil
}

// overlap finds a block whose memory would be written by or for another. The
// cipher takes blocks in no set order, so that would spoil data unnoticed.
func (l List) overlap() (block int, found bool) {
	type span struct {
		from, to uintptr
		block    int
		written  bool
	}
	spans := make([]span, 0, 2*len(l.In))
	for i, in := range l.In {
		from, to := reflect.ValueOf(&in[0]).Pointer(), reflect.ValueOf(&l.Target(i)[0]).Pointer()
		if spans = append(spans, span{to, to + uintptr(len(in)), i, true}); from != to {
			spans = append(spans, span{from, from + uintptr(len(in)), i, false})
		}
	}
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	var anyEnd, writtenEnd uintptr
	for _, s := range spans {
		if s.from < writtenEnd || s.written && s.from < anyEnd {
			return s.block, true
		}
		if anyEnd = max(anyEnd, s.to); s.written {
			writtenEnd = s.to
		}
	}
	return 0, false
}

func (f Function) failBlock(r Reason, i int, flaw string) error {
	return f.Fail(r, uint64(uint8(i+1))<<16, codes.Invalid.Because("block %d of the list %s", i+1, flaw))
}
