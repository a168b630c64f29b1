package measure

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
)

// One stall of a third of the run holds up a third of the requests. A client
// that only asked again when it had its answer would see one slow request.
func TestAStallShowsInAllThatItHeldUp(t *testing.T) {
	var calls atomic.Int64
	l, err := Arrivals(t.Context(), 1000, 1, 300*time.Millisecond, func(int) error {
		switch calls.Add(1) {
		case 10:
			time.Sleep(100 * time.Millisecond)
		case 200:
			return codes.Overloaded
		}
		return nil
	})
	if err != nil || l.Requests != 299 || l.Shed != 1 || l.P99 < 95 || l.P999 < l.P99 || l.P50 > l.P99 {
		t.Errorf("%+v, %v", l, err)
	}
}

func TestAWrongResultEndsTheRun(t *testing.T) {
	wrong := func(int) error { return codes.Damaged }
	_, open := Arrivals(t.Context(), 1000, 2, time.Minute, wrong)
	_, closed := Compare(3, Crowd(2, time.Minute, 1, wrong))
	if !errors.Is(open, codes.Damaged) || !errors.Is(closed, codes.Damaged) {
		t.Errorf("%v, %v", open, closed)
	}
}

func TestWarmingUpDoesNotCount(t *testing.T) {
	samples := []float64{1, 90, 110, 100}
	rates, err := Compare(3, func() (rate float64, _ error) {
		rate, samples = samples[0], samples[1:]
		return rate, nil
	})
	if err != nil || rates[0] != (Rate{100, 0.1}) {
		t.Errorf("%v, %v", rates, err)
	}
}
