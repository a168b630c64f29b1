package state

import (
	"fmt"

	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/names"
)

// The audit trail.
var (
	AuditPending     = Table[BatchKey, *record.AuditBatch]{"audit/pending/"}
	AuditJournals    = Table[names.Node, *record.Reference]{"audit/journal/"} // the last page of each
	AuditSegments    = Table[SegmentKey, *record.AuditSegment]{"audit/segment/"}
	AuditTrail       = Single[*record.AuditTrail]{Table[string, *record.AuditTrail]{"audit/trail"}}
	AuditCertificate = Single[*record.ClusterCertificate]{Table[string, *record.ClusterCertificate]{"audit/certificate"}}
	AuditKey         = Single[*record.Key]{Table[string, *record.Key]{"key/audit"}}
)

type (
	// BatchKey is made by [OfBatch].
	BatchKey string
	// SegmentKey is made by [OfSegment].
	SegmentKey string
)

// OfBatch returns a key that sorts by time and that no other batch has.
func OfBatch(unixMicros int64, random uint64) BatchKey {
	return BatchKey(fmt.Sprintf("%014x%016x", unixMicros, random))
}

// OfSegment returns the key of the segment that ends with a record.
func OfSegment(through uint64) SegmentKey { return SegmentKey(fmt.Sprintf("%016x", through)) }
