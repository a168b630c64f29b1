package pds

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// Entry is a directory entry:
//
//	offset length
//	     0      8  name
//	     8      3  TTR of the first block
//	    11      1  X'80' alias, X'60' count of pointers, X'1F' halfwords of data
//	    12         data, which opens with the pointers
//
// A pointer is a TTR and a count. A count other than zero says that the block is
// a note list, with so many pointers of its own.
type Entry struct {
	Name     Name
	Alias    bool
	Pointers int
	// Data is the user data: an even number of bytes, up to 62.
	Data []byte
}

// Nowhere is the value of a pointer that leads out of its member. Blocks count
// from 1, and a pointer that is not in use is zero.
const Nowhere = 0xFFFFFF

const (
	entrySize   = 12
	pointerSize = 4
	aliasFlag   = 0x80
	maxData     = 62
)

// Pointer returns the block that the entry's ith pointer leads to.
func (e Entry) Pointer(i int) int { return int(ttrAt(e.Data[i*pointerSize:])) }

// Append appends the entry as a directory has it, with zero for its own TTR.
func (e Entry) Append(b []byte) []byte {
	indicator := byte(e.Pointers<<5 | len(e.Data)/2)
	if e.Alias {
		indicator |= aliasFlag
	}
	return append(append(append(b, e.Name[:]...), 0, 0, 0, indicator), e.Data...)
}

// CutEntry takes an entry off the front of b, which it goes on sharing.
func CutEntry(b []byte) (e Entry, rest []byte, ok bool) {
	if len(b) < entrySize {
		return e, nil, false
	}
	e = Entry{Name: Name(b), Alias: b[11]&aliasFlag != 0, Pointers: int(b[11] >> 5 & 3)}
	end := entrySize + 2*int(b[11]&0x1F)
	if len(b) < end || entrySize+e.Pointers*pointerSize > end {
		return e, nil, false
	}
	e.Data = b[entrySize:end:end]
	return e, b[end:], true
}

func primaryFirst(a, b Entry) int {
	rank := func(e Entry) int {
		if e.Alias {
			return 1
		}
		return 0
	}
	return cmp.Or(rank(a)-rank(b), a.Name.Compare(b.Name))
}

// A ttr is a track, counted from the data set's first, and a record on it.
type ttr uint32

func ttrAt(b []byte) ttr { return ttr(b[0])<<16 | ttr(b[1])<<8 | ttr(b[2]) }

func (t ttr) put(b []byte) { b[0], b[1], b[2] = byte(t>>16), byte(t>>8), byte(t) }

// translate rewrites in place the first so many pointers of b.
func translate(b []byte, count int, to func(ttr) ttr) {
	for at := 0; at < count*pointerSize && at+pointerSize <= len(b); at += pointerSize {
		if from := ttrAt(b[at:]); from != 0 {
			to(from).put(b[at:])
		}
	}
}

// noteLists yields the index of each block that is a note list, and its count of pointers.
func (m *Member) noteLists() iter.Seq2[int, int] {
	var lists map[int]int
	for _, e := range m.Entries {
		for i := range e.Pointers {
			if block, count := e.Pointer(i), int(e.Data[i*pointerSize+3]); count > 0 && block >= 1 && block <= len(m.Blocks) {
				if lists == nil {
					lists = map[int]int{}
				}
				lists[block-1] = max(lists[block-1], count)
			}
		}
	}
	return func(yield func(int, int) bool) {
		for _, index := range slices.Sorted(maps.Keys(lists)) {
			if !yield(index, lists[index]) {
				return
			}
		}
	}
}
