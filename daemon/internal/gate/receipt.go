package gate

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	maxRequestIDBytes = 64
	// Five minutes are promised; the sixth is for clocks that disagree.
	receiptLifetime = 6 * time.Minute
	sweepBatch      = 1000
)

// once runs change unless the request has a receipt. Two attempts that race
// both read that there is none, so only one of them commits. The reply is
// replicated, and so must hold no secret.
func once[Reply proto.Message](tx *cluster.Tx, user names.ID, requestID string, change func() (Reply, error)) (reply Reply, err error) {
	if requestID == "" {
		return change()
	}
	if len(requestID) > maxRequestIDBytes {
		return reply, codes.Invalid.Because("%s has over %d bytes", keyplexv1.RequestIDHeader, maxRequestIDBytes)
	}
	key, replyType := state.OfRequest(user, requestID), string(reply.ProtoReflect().Descriptor().Name())
	if receipt := state.Receipts.Get(tx, key); receipt != nil {
		if receipt.GetReplyType() != replyType {
			return reply, codes.Invalid.Because("this %s was used for another call", keyplexv1.RequestIDHeader)
		}
		reply = reply.ProtoReflect().New().Interface().(Reply)
		return reply, proto.Unmarshal(receipt.GetReply(), reply)
	}

	if reply, err = change(); err != nil {
		return reply, err
	}
	encoded, err := proto.Marshal(reply)
	state.Receipts.Put(tx, key, &record.Receipt{ReplyType: replyType, Reply: encoded, UnixSeconds: time.Now().Unix()})
	return reply, err
}

// SweepReceipts deletes the receipts that no retry will ask for any more.
func SweepReceipts(ctx context.Context, node *cluster.Node, now time.Time) error {
	var stale []state.ReceiptKey
	for key, receipt := range state.Receipts.All(node.Local()) {
		if now.Sub(time.Unix(receipt.GetUnixSeconds(), 0)) > receiptLifetime {
			stale = append(stale, key)
		}
	}
	for batch := range slices.Chunk(stale, sweepBatch) {
		err := node.Update(ctx, func(tx *cluster.Tx) error {
			for _, key := range batch {
				state.Receipts.Delete(tx, key)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
