package appkeys

import (
	"context"

	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/trail"
)

const maxBatch = 1000

// Batch makes several calls against one state. One that is refused has that as its
// result; what would fail any call, such as a lost token, fails the batch.
func (s *Service) Batch(ctx context.Context, req *appv1.BatchRequest) (*appv1.BatchResponse, error) {
	c, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	calls := req.GetCalls()
	if len(calls) == 0 || len(calls) > maxBatch {
		return nil, codes.Invalid.Because("the batch has %d calls", len(calls)).Try("give from 1 to %d", maxBatch)
	}
	c.tries, c.separate = maxVersions/len(calls), req.GetSeparate()

	reply := &appv1.BatchResponse{Results: make([]*appv1.Result, len(calls))}
	audited := map[string]*codes.Error{} // by cause
	for i, one := range calls {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if reply.Results[i], err = c.dispatch(one); err == nil {
			continue
		}
		refusal, ok := codes.From(err)
		if !ok || refusal.Code.Transient() {
			return nil, err
		}
		if c.separate || audited[refusal.Cause] == nil {
			gate.Describe(ctx, c.lastName, "")
			audited[refusal.Cause] = s.Refuser.Refuse(ctx, refusal)
		}
		reply.Results[i] = &appv1.Result{Result: &appv1.Result_Refusal{Refusal: audited[refusal.Cause].Detail()}}
	}
	return reply, nil
}

// announce names the next call of a batch for the audit trail.
func (c *call) announce(action trail.Action) {
	if c.separate {
		gate.ActAs(c.ctx, action)
	} else {
		c.detail = string(action)
	}
}

func (c *call) dispatch(one *appv1.Call) (*appv1.Result, error) {
	switch req := one.GetCall().(type) {
	case *appv1.Call_Encrypt:
		c.announce("Encrypt")
		reply, err := c.encrypt(req.Encrypt)
		return &appv1.Result{Result: &appv1.Result_Encrypt{Encrypt: reply}}, err
	case *appv1.Call_Decrypt:
		c.announce("Decrypt")
		reply, err := c.decrypt(req.Decrypt)
		return &appv1.Result{Result: &appv1.Result_Decrypt{Decrypt: reply}}, err
	case *appv1.Call_Rewrap:
		c.announce("Rewrap")
		reply, err := c.rewrap(req.Rewrap)
		return &appv1.Result{Result: &appv1.Result_Rewrap{Rewrap: reply}}, err
	case *appv1.Call_GenerateDataKey:
		c.announce("GenerateDataKey")
		reply, err := c.generateDataKey(req.GenerateDataKey)
		return &appv1.Result{Result: &appv1.Result_GenerateDataKey{GenerateDataKey: reply}}, err
	case *appv1.Call_Sign:
		c.announce("Sign")
		reply, err := c.sign(req.Sign)
		return &appv1.Result{Result: &appv1.Result_Sign{Sign: reply}}, err
	case *appv1.Call_Verify:
		c.announce("Verify")
		reply, err := c.verify(req.Verify)
		return &appv1.Result{Result: &appv1.Result_Verify{Verify: reply}}, err
	case *appv1.Call_Hmac:
		c.announce("Hmac")
		reply, err := c.hmac(req.Hmac)
		return &appv1.Result{Result: &appv1.Result_Hmac{Hmac: reply}}, err
	case *appv1.Call_VerifyHmac:
		c.announce("VerifyHmac")
		reply, err := c.verifyHmac(req.VerifyHmac)
		return &appv1.Result{Result: &appv1.Result_VerifyHmac{VerifyHmac: reply}}, err
	}
	return nil, codes.Invalid.Because("a call of the batch is empty").
		Try("give each one of encrypt, decrypt, sign and the like")
}
