// Package measure compares rates, and reports them.
package measure

import (
	"math"
	"slices"
	"time"
)

// A Trial runs once and returns a rate, in things or bytes per second.
type Trial func() (float64, error)

// Percentile returns the sample of nearest rank. It sorts the samples.
func Percentile(samples []float64, p float64) float64 {
	slices.Sort(samples)
	return samples[int(math.Ceil(p/100*float64(len(samples))))-1]
}

// Once returns a trial that times work on that many things.
func Once(things int64, work func() error) Trial {
	return func() (float64, error) {
		start := time.Now()
		err := work()
		return float64(things) / time.Since(start).Seconds(), err
	}
}

// For returns a trial that repeats work on that many things for about d.
func For(d time.Duration, things int, work func() error) Trial {
	return func() (float64, error) {
		start := time.Now()
		for done := things; ; done += things {
			if err := work(); err != nil {
				return 0, err
			}
			if elapsed := time.Since(start); elapsed >= d {
				return float64(done) / elapsed.Seconds(), nil
			}
		}
	}
}
