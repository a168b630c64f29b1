// Package tod converts times to and from the mainframe's extended clock.
package tod

import "time"

// Clock is the first 8 bytes of what STORE CLOCK EXTENDED gives: sixteenths of a
// microsecond since 1900, with no leap seconds. Zero is no time.
type Clock uint64

const epochMicros = -2_208_988_800_000_000

// Of returns the clock's value at t, or zero before 1900.
func Of(t time.Time) Clock { return Clock(max(0, t.UnixMicro()-epochMicros)) << 4 }

// Time returns the time in UTC.
func (c Clock) Time() time.Time {
	if c == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(c>>4) + epochMicros).UTC()
}
