// Package dudect tests whether the time of an operation depends on a secret, by
// the method of Reparaz, Balasch and Verbauwhede, "Dude, is my code constant
// time?" (2017): it times a fixed secret against random ones, in random order,
// and compares the two with Welch's t-test.
//
// A finding is evidence of a leak. Its absence bounds only what that many
// samples could show, on that machine.
package dudect

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// minSamples leaves enough in the smallest crop for t to be near normal.
	minSamples = 1000

	// threshold is the |t| that noise does not reach, even as the largest of
	// several.
	threshold = 10
)

// A Class is a kind of secret.
type Class uint8

// The classes are 0 and 1, so that a mask can be made of one without a branch.
const (
	Fixed Class = iota
	Random
)

// A Result is the outcome of [Measure].
type Result struct {
	T float64 // the largest |t| of any crop
}

// Leaks reports whether the classes can be told apart.
func (r Result) Leaks() bool { return r.T > threshold }

type sample struct {
	class Class
	time  time.Duration
}

// Measure times op, each time after prepare has set up a secret of the class it
// is given. prepare should take the same steps for both.
func Measure(samples int, prepare func(Class), op func()) (Result, error) {
	if samples < minSamples {
		return Result{}, fmt.Errorf("dudect: %d samples are too few, want at least %d", samples, minSamples)
	}
	warmUp := samples / 20
	taken := make([]sample, warmUp+samples)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range taken {
		taken[i].class = Class(random.IntN(2))
	}
	for i := range taken {
		prepare(taken[i].class)
		start := time.Now()
		op()
		taken[i].time = time.Since(start)
	}
	return analyze(taken[warmUp:]), nil
}

// analyze tests all the samples, and crops that keep only the quicker ones:
// interruptions make a long tail that would drown a small difference.
func analyze(samples []sample) Result {
	times := make([]time.Duration, len(samples))
	for i, s := range samples {
		times[i] = s.time
	}
	slices.Sort(times)

	var result Result
	for _, percent := range []int{10, 25, 50, 75, 90, 99, 100} {
		limit := times[(len(times)-1)*percent/100]
		var classes [2]moments
		for _, s := range samples {
			if s.time <= limit {
				classes[s.class].add(float64(s.time))
			}
		}
		// A crop that lacks a class, or any spread, has no t.
		if t := math.Abs(welch(classes[Fixed], classes[Random])); !math.IsNaN(t) {
			result.T = max(result.T, t)
		}
	}
	return result
}

// moments are kept by Welford's method.
type moments struct{ count, mean, squares float64 }

func (m *moments) add(x float64) {
	m.count++
	before := x - m.mean
	m.mean += before / m.count
	m.squares += before * (x - m.mean)
}

func (m moments) varianceOfMean() float64 { return m.squares / (m.count - 1) / m.count }

func welch(a, b moments) float64 {
	return (a.mean - b.mean) / math.Sqrt(a.varianceOfMean()+b.varianceOfMean())
}
