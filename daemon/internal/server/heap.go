package server

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
)

// The collector lets the heap grow by the larger of these before it runs again.
// Go's own rule, to let it double, collects a small state too often and makes a
// large one take twice its size.
const (
	leastHeadroomBytes = 64 << 20
	leastHeadroomShare = 10 // percent
)

func paceCollector(context.Context) error {
	if os.Getenv("GOGC") != "" {
		return nil
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(max(leastHeadroomShare, int(100*leastHeadroomBytes/max(live[0].Value.Uint64(), 8<<20))))
	return nil
}
