package measure

import "slices"

// Rate is what repeated trials gave.
type Rate struct {
	Median float64
	// Spread is half the distance from the slowest trial to the fastest, as a
	// share of the median. Of more than ten, a tenth at each end is left out.
	Spread float64
}

// rateOf sums up trials. It sorts them.
func rateOf(samples []float64) Rate {
	slices.Sort(samples)
	median, outliers := Percentile(samples, 50), (len(samples)-1)/10
	return Rate{median, (samples[len(samples)-1-outliers] - samples[outliers]) / 2 / median}
}

// Compare runs the trials in turn, round after round, so that all meet the same
// noise. A round before those warms them up, and does not count.
func Compare(rounds int, trials ...Trial) ([]Rate, error) {
	samples := make([][]float64, len(trials))
	for range 1 + rounds {
		for i, trial := range trials {
			rate, err := trial()
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], rate)
		}
	}
	rates := make([]Rate, len(trials))
	for i := range samples {
		rates[i] = rateOf(samples[i][1:])
	}
	return rates, nil
}
