package track

import (
	"testing"

	"pgregory.net/rapid"
)

func TestBlocksOnATrack(t *testing.T) {
	// IBM's figures for a 3390, which count the prefix as part of the block.
	for physical, want := range map[int]int{80: 78, 4096: 12, 6144: 8, 18452: 3, 18453: 2, 27998: 2, 27999: 1} {
		var c Cursor
		got := 0
		for c.Next(physical).Track() == 0 {
			got++
		}
		if got != want {
			t.Errorf("a track holds %d blocks of %d bytes, want %d", got, physical, want)
		}
	}
}

// Two blocks with one prefix would share a tweak.
func TestPrefixesAscend(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var c Cursor
		last := Prefix{}
		for _, length := range rapid.SliceOfN(rapid.IntRange(16, 32760), 1, 300).Draw(t, "lengths") {
			p := c.Next(length)
			sameTrack := p.Track() == last.Track() && p.Record() == last.Record()+1
			nextTrack := p.Track() == last.Track()+1 && p.Record() == 1
			if [3]byte(p[:3]) != [3]byte{0x80} || !sameTrack && !nextTrack {
				t.Fatalf("%x follows %x", p, last)
			}
			last = p
		}
	})
}
