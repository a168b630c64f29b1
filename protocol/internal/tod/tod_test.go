package tod

import (
	"testing"
	"time"
)

// The values are those of the Principles of Operation, one byte to the right.
func TestPublishedValues(t *testing.T) {
	for year, want := range map[int]Clock{1: 0, 1976: 0x8853BAF0B40000, 2000: 0xB361183F480000} {
		start := time.Date(year, time.January, 1, 0, 0, 0, 0, time.UTC)
		if got := Of(start); got != want || !got.Time().Equal(start) {
			t.Errorf("%d begins at %X, which is %v; want %X", year, uint64(got), got.Time(), uint64(want))
		}
	}
}
