package audit

import (
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/trail"
)

const (
	// With one more batch, a segment still fits in a transaction.
	maxSegmentBytes = 384 << 10
	// What a segment takes in the state beside its records.
	segmentOverheadBytes = 256
)

// Neither fails with these options.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<19))
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(4*maxSegmentBytes))
		return d
	})
)

// pack makes the segment that follows a mark. Its seal is not yet signed.
func pack(after *record.AuditMark, records []*api.AuditRecord) (*record.AuditSegment, error) {
	plain, err := proto.Marshal(&record.AuditBatch{Records: records})
	if err != nil {
		return nil, err
	}
	s := &record.AuditSegment{
		First: after.GetSequence() + 1, Previous: after.GetHash(), Records: encoder().EncodeAll(plain, nil),
		EarliestUnixMicros: records[0].GetUnixMicros(),
	}
	s.TotalBytes = after.GetTotalBytes() + uint64(len(s.Records)) + segmentOverheadBytes
	hash := trail.HashOf(after.GetHash())
	for i, r := range records {
		r.Sequence = s.First + uint64(i)
		hash = hash.Next(trail.RecordOf(r))
		s.EarliestUnixMicros, s.LatestUnixMicros = min(s.EarliestUnixMicros, r.GetUnixMicros()), max(s.LatestUnixMicros, r.GetUnixMicros())
	}
	s.Seal = &api.AuditSeal{Through: after.GetSequence() + uint64(len(records)), Hash: hash[:]}
	return s, nil
}

func unpack(s *record.AuditSegment) ([]*api.AuditRecord, error) {
	var b record.AuditBatch
	plain, err := decoder().DecodeAll(s.GetRecords(), nil)
	if err == nil {
		err = proto.Unmarshal(plain, &b)
	}
	if err == nil && s.GetFirst()+uint64(len(b.Records)) != s.GetSeal().GetThrough()+1 {
		err = fmt.Errorf("there are %d", len(b.Records))
	}
	if err != nil {
		return nil, codes.Damaged.Because("audit records %d to %d are damaged: %v", s.GetFirst(), s.GetSeal().GetThrough(), err).Try("ask another node, with --endpoint")
	}
	for i, r := range b.Records {
		r.Sequence = s.GetFirst() + uint64(i)
	}
	return b.Records, nil
}

func endOf(s *record.AuditSegment) *record.AuditMark {
	return &record.AuditMark{Sequence: s.GetSeal().GetThrough(), Hash: s.GetSeal().GetHash(), TotalBytes: s.GetTotalBytes()}
}

// segmentAfter returns the first segment that has a record beyond the sequence, or nil.
func segmentAfter(r cluster.Reader, sequence uint64) *record.AuditSegment {
	for _, s := range state.AuditSegments.Scan(r, "", state.OfSegment(sequence)) {
		return s
	}
	return nil
}
