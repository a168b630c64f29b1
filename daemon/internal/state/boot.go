package state

import (
	"fmt"

	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/names"
)

// LPARs, and their last IPLs.
var (
	LPARs        = Table[names.LPAR, *record.Lpar]{"lpar/"}
	BootGates    = Table[names.LPAR, *record.BootGate]{"boot-gate/"}
	Pulses       = Table[names.LPAR, *record.Pulse]{"pulse/"}
	BootFailures = Table[FailuresKey, *record.BootFailures]{"boot-failures/"}
)

// FailuresKey is made by [OfFailures].
type FailuresKey string

// OfLPAR returns the prefix of all an LPAR's pages of failures.
func OfLPAR(lpar names.LPAR) FailuresKey { return FailuresKey(lpar + " ") }

// OfFailures returns the key of the page that follows so many failures.
func OfFailures(lpar names.LPAR, before uint32) FailuresKey {
	return OfLPAR(lpar) + FailuresKey(fmt.Sprintf("%08d", before))
}
