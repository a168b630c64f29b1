package dudect

import (
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

func TestWelch(t *testing.T) {
	var a, b moments
	for _, x := range []float64{1, 2, 3, 4, 5} {
		a.add(x)
	}
	for _, x := range []float64{2, 6, 10} {
		b.add(x)
	}
	// The means are 3 and 6, and the variances 2.5 and 16.
	if got, want := welch(a, b), -3/math.Sqrt(2.5/5+16.0/3); math.Abs(got-want) > 1e-12 {
		t.Errorf("got %v, want %v", got, want)
	}
}

// TestMeasure runs on a fake clock, with rare interruptions that are 100,000
// times the leak.
func TestMeasure(t *testing.T) {
	for _, leak := range []time.Duration{0, 40, -40} {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(3, 4))
			var next time.Duration
			result, err := Measure(10_000, func(c Class) {
				next = time.Duration(10_000+100*random.NormFloat64()) + leak*time.Duration(c)
				if random.IntN(50) == 0 {
					next += 4 * time.Millisecond
				}
			}, func() { time.Sleep(next) })
			if err != nil || result.Leaks() != (leak != 0) {
				t.Errorf("a leak of %v gave |t| = %.1f, %v", leak, result.T, err)
			}
		})
	}
}

func TestTooFewSamples(t *testing.T) {
	if _, err := Measure(minSamples-1, func(Class) {}, func() {}); err == nil {
		t.Error("too few samples were taken for enough")
	}
}
