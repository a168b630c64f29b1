package link

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestRhythmsKeepStepUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const period = 2 * time.Second
		l := &Link{opened: time.Now()}
		time.Sleep(period / 4)
		var rhythms []Rhythm
		for range maxInStep + 1 {
			rhythms = append(rhythms, l.NewRhythm())
		}
		expectBeat := func(r Rhythm, want time.Duration) {
			t.Helper()
			if !r.Await(t.Context(), period) || time.Since(l.opened) != want {
				t.Errorf("the beat came after %v, want %v", time.Since(l.opened), want)
			}
		}
		expectBeat(rhythms[maxInStep-1], period)
		expectBeat(rhythms[maxInStep], period+period/4)
		rhythms[0].Stop()
		rhythms[1].Stop()
		expectBeat(l.NewRhythm(), 2*period)
	})
}
