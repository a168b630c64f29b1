package pds

import (
	"bytes"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
)

// A library is written as if from one extent of a 3390, whatever it came from.
const (
	heads3390       = 15
	trackBytes      = 56664
	cellsPerTrack   = 1729
	directoryCells  = cellsPerTrack / 45
	maxTracks       = 0xFFFF
	firstCylinder   = 1
	longestRecord   = 32752
	partitioned     = 0x0200
	undefinedFormat = 0xC0
)

// device3390 is what the DEVTYPE macro says of the disk.
var device3390 = []byte{0x30, 0x30, 0x20, 0x0F, 0, 0, 0x7F, 0xF8, 0xFF, 0xF0, 0, heads3390, 0xE5, 0xA2, 0, 0, 0x22, 0x52, 0, 0}

// An unload is a library whose every block has been given a place.
type unload struct {
	*Library
	directory [][]byte // each a key and its data
	places    [][]ttr  // of each member's blocks, and last of its end
	end       ttr
	cellsUsed int
}

func (l *Library) place() (*unload, error) {
	if l.Extended {
		return nil, codes.Invalid.Because("the library is a PDSE, which Keyplex reads and does not write")
	}
	u := &unload{Library: l}
	entries, err := u.sortedEntries()
	if err != nil {
		return nil, err
	}
	slots := u.fillDirectory(entries)
	for range u.directory {
		u.next(directoryCells)
	}
	u.next(cells(0))

	for _, m := range l.Members {
		places := make([]ttr, 0, len(m.Blocks)+1)
		for _, block := range m.Blocks {
			if len(block) == 0 || len(block) > layout.MaxBlock {
				return nil, codes.Invalid.Because("member %s has a block of %d bytes, and one has 1 to %d", m.Name(), len(block), layout.MaxBlock)
			}
			places = append(places, u.next(cells(len(block))))
		}
		u.places = append(u.places, append(places, u.next(cells(0))))
	}
	if u.tracks() > maxTracks {
		return nil, codes.Invalid.Because("the library needs %d tracks, and one has at most %d", u.tracks(), maxTracks).Try("split it in two")
	}
	for i, e := range entries {
		places := u.places[e.member]
		places[0].put(slots[i][len(e.Name):])
		translate(slots[i][entrySize:], e.Pointers, toPlace(places))
	}
	return u, nil
}

type ownedEntry struct {
	Entry
	member int
}

func (u *unload) sortedEntries() (entries []ownedEntry, err error) {
	for i, m := range u.Members {
		for _, e := range m.Entries {
			if len(e.Data)%2 != 0 || len(e.Data) > maxData || e.Pointers > min(3, len(e.Data)/pointerSize) || e.Name == lastName {
				return nil, codes.Invalid.Because("the directory entry of %s is not valid", e.Name)
			}
			entries = append(entries, ownedEntry{e, i})
		}
	}
	slices.SortFunc(entries, func(a, b ownedEntry) int { return a.Name.Compare(b.Name) })
	for i := 1; i < len(entries); i++ {
		if entries[i].Name == entries[i-1].Name {
			return nil, codes.Exists.Because("two members have the name %s", entries[i].Name).Try("rename one, or leave it out")
		}
	}
	return entries, nil
}

// fillDirectory returns where it put each entry, whose TTRs are still to be set.
func (u *unload) fillDirectory(entries []ownedEntry) (slots [][]byte) {
	var block []byte
	used := directoryData
	for _, e := range append(slices.Clip(entries), ownedEntry{Entry: Entry{Name: lastName}}) {
		if used+entrySize+len(e.Data) > directoryData {
			block, used = make([]byte, directoryKey+directoryData), 2
			u.directory = append(u.directory, block)
		}
		slot := e.Append(block[directoryKey+used:][:0])
		slots, used = append(slots, slot), used+len(slot)
		copy(block, e.Name[:])
		be.PutUint16(block[directoryKey:], uint16(used))
	}
	return slots
}

// cells returns the room that a block with no key takes on a track.
func cells(length int) int { return 19 + (length+6*((length+6+231)/232+1)+33)/34 }

func (u *unload) next(need int) ttr {
	if u.cellsUsed+need > cellsPerTrack {
		u.end, u.cellsUsed = (u.end>>8+1)<<8, 0
	}
	u.end, u.cellsUsed = u.end+1, u.cellsUsed+need
	return u.end
}

func (u *unload) tracks() int { return int(u.end>>8) + 1 }

func toPlace(places []ttr) func(ttr) ttr {
	return func(number ttr) ttr {
		if int(number) >= len(places) {
			return Nowhere
		}
		return places[number-1]
	}
}

// recordSize is how far blocks are gathered into one record.
func (u *unload) recordSize() int {
	return min(max(u.BlockSize, directoryKey+directoryData+countSize)+countSize, longestRecord)
}

// records yields the unload's records, each valid until the next.
func (u *unload) records(yield func([]byte) bool) {
	var record []byte
	going := yield(u.copyR1()) && yield(u.copyR2())
	flush := func() {
		going = going && (len(record) == 0 || yield(record))
		record = record[:0]
	}
	add := func(count [countSize]byte, content []byte) {
		if len(record)+countSize+len(content) > u.recordSize() {
			flush()
		}
		record = append(append(record, count[:]...), content...)
	}

	for _, block := range u.directory {
		if len(record)+2*countSize+len(block) > u.recordSize() {
			flush() // the directory's end shares a record with its last block
		}
		add([countSize]byte{9: directoryKey, 10: directoryData >> 8}, block)
	}
	add([countSize]byte{}, nil)
	flush()

	for i, m := range u.Members {
		places, blocks := u.places[i], slices.Clone(m.Blocks)
		for index, count := range m.noteLists() {
			blocks[index] = bytes.Clone(blocks[index])
			translate(blocks[index], count, toPlace(places))
			ahead := countOf(places[index], len(blocks[index]))
			ahead[0] = noteCopyFlags
			add(ahead, blocks[index])
			flush()
		}
		for j, block := range append(blocks, nil) {
			add(countOf(places[j], len(block)), block)
		}
		flush()
	}
}

func countOf(place ttr, length int) (count [countSize]byte) {
	putCCHH(count[4:], int(place>>8))
	count[8] = byte(place)
	be.PutUint16(count[10:], uint16(length))
	return count
}

func putCCHH(b []byte, track int) {
	be.PutUint16(b, uint16(firstCylinder+track/heads3390))
	be.PutUint16(b[2:], uint16(track%heads3390))
}

func (u *unload) copyR1() []byte {
	const withLastBlock = 56
	b := bytes.Clone(u.header)
	if b == nil {
		b = make([]byte, withLastBlock)
		copy(b[1:], eyeCatcher)
		be.PutUint16(b[4:], partitioned)
		be.PutUint16(b[14:], sentBlockSize)
		b[10], b[37] = undefinedFormat, 2 // header records
	}
	be.PutUint16(b[6:], uint16(u.BlockSize))
	copy(b[16:], device3390)
	if len(b) >= withLastBlock {
		u.end.put(b[49:])
		be.PutUint16(b[52:], uint16(34*(cellsPerTrack-u.cellsUsed)))
	}
	return b
}

func (u *unload) copyR2() []byte {
	b := make([]byte, copyR2Size)
	b[0] = 1
	extent := b[extentSize:]
	putCCHH(extent[6:], 0)
	putCCHH(extent[10:], u.tracks()-1)
	be.PutUint16(extent[14:], uint16(u.tracks()))
	return b
}
