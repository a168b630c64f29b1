package membership

import (
	"context"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/peerpb"
	"github.com/keyplex/keyplex/daemon/internal/setting"
)

// EndApprovals is the way out when an approver is lost. Those who have the master
// key could restore a backup elsewhere, so it gives them nothing new.
func (s *Service) EndApprovals(
	ctx context.Context, req *peerpb.EndApprovalsRequest,
) (*peerpb.EndApprovalsResponse, error) {
	key := secret.Move(req.GetMasterKey())
	defer key.Wipe()
	err := s.Gate.Node.Update(ctx, func(tx *cluster.Tx) error {
		if err := s.checkIsSelf(ctx, tx); err != nil {
			return err
		}
		if err := s.Holder.CheckIsCurrent(ctx, tx, key); err != nil {
			return err
		}
		approval.Clear(tx)
		const detail = "by the holders of this node's token and of the master key"
		s.Gate.Trail.Append(tx, audit.Event{Action: "EndApprovals", Resource: setting.Approvals.Name, Detail: detail})
		return setting.Approvals.Set(tx, "off")
	})
	if err != nil {
		return nil, err
	}
	s.Holder.Log.Warn("approvals were turned off with the master key")
	return &peerpb.EndApprovalsResponse{}, nil
}
