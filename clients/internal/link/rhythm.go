package link

import (
	"context"
	"time"
)

// maxInStep bounds how many signs of life a link sends at one moment, far below what its stream holds.
const maxInStep = 32

// A Rhythm times one series of signs of life, such as the renewals of a hold. The series of
// one link fall on the same moments, so that their calls share packets and wake the node once.
type Rhythm struct {
	link  *Link
	start time.Time
}

// NewRhythm returns a rhythm, which must be stopped.
func (l *Link) NewRhythm() Rhythm {
	if l.rhythms.Add(1) > maxInStep {
		return Rhythm{link: l, start: time.Now()}
	}
	return Rhythm{link: l, start: l.opened}
}

// Await returns at the next beat, which is at most a period away. It reports false if ctx has ended.
func (r Rhythm) Await(ctx context.Context, period time.Duration) bool {
	select {
	case <-time.After(period - time.Since(r.start)%period):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// Stop makes room for another rhythm.
func (r Rhythm) Stop() { r.link.rhythms.Add(-1) }
