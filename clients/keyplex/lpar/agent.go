package lpar

import (
	"context"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// The cluster gives an LPAR up after five seconds of silence, or in a crowd after seven.
const (
	heartbeatEvery         = time.Second
	heartbeatInACrowdEvery = 2 * time.Second
)

// Membership is how a running LPAR stands with the cluster.
type Membership struct {
	// Trouble is why the cluster cannot be reached, or empty if the LPAR is a member.
	Trouble string `json:"trouble,omitempty"`
	// GateClosed is as in [LPAR].
	GateClosed string `json:"gate_closed"`
}

// Run makes the LPAR a member of the sysplex until ctx ends, and then leaves. It
// outlasts any trouble of the cluster's, and calls changed on joining and with
// each change. It fails if another IPL takes over, or the user loses its authority.
func (s *System) Run(ctx context.Context, changed func(Membership)) error {
	var last *Membership
	rhythm := s.link.NewRhythm()
	defer rhythm.Stop()
	for period := heartbeatEvery; ctx.Err() == nil; rhythm.Await(ctx, period) {
		reply, err := s.service.Heartbeat(ctx, &api.HeartbeatRequest{IplId: s.id})
		now := Membership{GateClosed: reply.GetGateClosed()}
		if refusal, ok := codes.From(err); ok && !refusal.Code.Transient() && refusal.Code != codes.Overloaded {
			return err
		} else if err != nil {
			now = Membership{Trouble: err.Error(), GateClosed: "cannot reach the cluster"}
		}
		if ctx.Err() == nil && (last == nil || last.GateClosed != now.GateClosed) {
			last = &now
			changed(now)
		}
		if reply.GetCrowded() {
			period = heartbeatInACrowdEvery
		}
	}
	parting, cancel := context.WithTimeout(link.Patient(context.WithoutCancel(ctx)), lastWord)
	defer cancel()
	_, err := s.service.Leave(parting, &api.LeaveRequest{IplId: s.id})
	return err
}
