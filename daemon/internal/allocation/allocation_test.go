package allocation

import (
	"testing"

	"github.com/keyplex/keyplex/protocol/layout"
)

func TestLayoutIsInherited(t *testing.T) {
	shape := func(f layout.Format, lrecl, blksize int) layout.Layout {
		return layout.Layout{Format: f, RecordLength: lrecl, BlockSize: blksize}
	}
	cards := shape("FB", 80, 3120)
	for _, c := range [][3]layout.Layout{
		{{}, cards, cards},
		{shape("", 0, 800), cards, shape("FB", 80, 800)},
		{shape("", 133, 0), cards, shape("FB", 133, 0)},
		{shape("F", 0, 0), cards, shape("F", 80, 0)},
		{shape("VB", 0, 0), cards, shape("VB", 0, 0)},
		{shape("", 300, 0), shape("VB", 255, 6233), shape("VB", 300, 0)},
		{shape("", 80, 0), shape("U", 0, 27990), shape("", 80, 0)},
		{shape("FB", 0, 0), shape("", 80, 0), shape("FB", 80, 0)},
	} {
		if got := complete(c[0], c[1]); got != c[2] {
			t.Errorf("%v with %v gives %v, want %v", c[0], c[1], got, c[2])
		}
	}
}
