package config

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
)

// Duration is a positive span of time, written as "90m" or "6h".
type Duration struct{ time.Duration }

// UnmarshalText reads a duration.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	if d.Duration, err = time.ParseDuration(string(text)); err != nil || d.Duration <= 0 {
		return fmt.Errorf("%q is not a span of time such as \"90m\" or \"6h\"", text)
	}
	return nil
}

// MarshalText writes a duration.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// Size is a positive number of bytes, written as "64 MiB".
type Size uint64

// UnmarshalText reads a size.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	if *s = Size(n); err != nil || n == 0 {
		return fmt.Errorf("%q is not a size such as \"64 MiB\"", text)
	}
	return nil
}

// MarshalText writes a size.
func (s Size) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%d B", s), nil }
