package smf

import "time"

// PutTime fills 8 bytes as SMF and DCOLLECT records have them: the hundredths of
// a second since midnight in UTC, and the date as packed 0cyydddF.
func PutTime(field []byte, t time.Time) error { return putTime(field[:4], field[4:8], t) }
