package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/protocol/codes"
)

// parseSpan takes Go's durations, and whole days.
func parseSpan(s string) (time.Duration, error) {
	if count, ok := strings.CutSuffix(s, "d"); ok {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	span, err := time.ParseDuration(s)
	if err != nil {
		return 0, codes.Invalid.Because("write it as 30m, 12h or 7d")
	}
	return span, nil
}

func spanFlag(cmd *cobra.Command, value *time.Duration, name, usage string) {
	cmd.Flags().Func(name, usage, func(s string) (err error) {
		*value, err = parseSpan(s)
		return err
	})
}

func timeFlag(cmd *cobra.Command, value *time.Time, name, usage string) {
	cmd.Flags().Func(name, usage, func(s string) (err error) {
		if ago, err := parseSpan(s); err == nil {
			*value = time.Now().Add(-ago)
			return nil
		}
		for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
			if *value, err = time.ParseInLocation(layout, s, time.Local); err == nil {
				return nil
			}
		}
		return codes.Invalid.Because("write it as 2h, 7d, 2026-12-31 or '2026-12-31 23:59'")
	})
}
