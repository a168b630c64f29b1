package appkeys

import (
	"context"
	"crypto"

	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
)

// MaxBatch is the most items that one call takes. Together they may have about a megabyte.
const MaxBatch = 1000

// An Item is one plaintext or ciphertext of a batch.
type Item struct {
	Data []byte
	Binding
}

// A Claim is a signature or an HMAC, and what it is said to be of.
type Claim struct {
	Input []byte
	Proof Proof
}

// A Result is what came of one item of a batch. The error that is returned beside results is the whole call's.
type Result[Value any] struct {
	Value Value
	Err   error
}

// each makes one call of every item, and reads a value from every result that is no refusal.
func each[In, Out any](
	ctx context.Context, k Key, items []In, call func(In) *appv1.Call, read func(*appv1.Result) Out,
) ([]Result[Out], error) {
	if len(items) == 0 {
		return nil, nil
	}
	request := &appv1.BatchRequest{Calls: make([]*appv1.Call, len(items))}
	for i, item := range items {
		request.Calls[i] = call(item)
	}
	reply, err := k.service.Batch(ctx, request)
	if err != nil {
		return nil, err
	}
	if len(reply.GetResults()) != len(items) {
		return nil, errReply
	}
	results := make([]Result[Out], len(items))
	for i, result := range reply.GetResults() {
		if refusal := result.GetRefusal(); refusal != nil {
			results[i].Err = codes.FromDetail(refusal)
		} else {
			results[i].Value = read(result)
		}
	}
	return results, nil
}

// EncryptEach is [Key.Encrypt] for each of a batch.
func (k Key) EncryptEach(ctx context.Context, items []Item) ([]Result[[]byte], error) {
	return each(ctx, k, items, k.encryptCall, func(r *appv1.Result) []byte { return r.GetEncrypt().GetCiphertext() })
}

// DecryptEach is [Key.Decrypt] for each of a batch.
func (k Key) DecryptEach(ctx context.Context, items []Item) ([]Result[[]byte], error) {
	return each(ctx, k, items, k.decryptCall, func(r *appv1.Result) []byte { return r.GetDecrypt().GetPlaintext() })
}

// RewrapEach is [Key.Rewrap] for each of a batch.
func (k Key) RewrapEach(ctx context.Context, items []Item) ([]Result[[]byte], error) {
	call := func(i Item) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_Rewrap{Rewrap: k.rewrapping(i)}}
	}
	return each(ctx, k, items, call, func(r *appv1.Result) []byte { return r.GetRewrap().GetCiphertext() })
}

// GenerateDataKeys is [Key.GenerateDataKey] for each of a batch.
func (k Key) GenerateDataKeys(ctx context.Context, bindings []Binding) ([]Result[DataKey], error) {
	call := func(b Binding) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_GenerateDataKey{GenerateDataKey: k.generating(b)}}
	}
	return each(ctx, k, bindings, call, func(r *appv1.Result) DataKey { return dataKeyOf(r.GetGenerateDataKey()) })
}

// SignEach is [Key.Sign] for each of a batch.
func (k Key) SignEach(ctx context.Context, inputs [][]byte, s Scheme) ([]Result[Proof], error) {
	call := func(input []byte) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_Sign{Sign: k.signing(input, s)}}
	}
	return each(ctx, k, inputs, call, func(r *appv1.Result) Proof { return signatureOf(r.GetSign()) })
}

// VerifyEach is [Key.Verify] for each of a batch. A value is true if its signature is valid.
func (k Key) VerifyEach(ctx context.Context, claims []Claim, s Scheme) ([]Result[bool], error) {
	call := func(c Claim) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_Verify{Verify: k.verifying(c, s)}}
	}
	return each(ctx, k, claims, call, func(r *appv1.Result) bool { return r.GetVerify().GetValid() })
}

// HMACEach is [Key.HMAC] for each of a batch.
func (k Key) HMACEach(ctx context.Context, messages [][]byte, hash crypto.Hash) ([]Result[Proof], error) {
	call := func(message []byte) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_Hmac{Hmac: k.authenticating(message, hash)}}
	}
	return each(ctx, k, messages, call, func(r *appv1.Result) Proof { return hmacOf(r.GetHmac()) })
}

// VerifyHMACEach is [Key.VerifyHMAC] for each of a batch. A value is true if its HMAC is valid.
func (k Key) VerifyHMACEach(ctx context.Context, claims []Claim, hash crypto.Hash) ([]Result[bool], error) {
	call := func(c Claim) *appv1.Call {
		return &appv1.Call{Call: &appv1.Call_VerifyHmac{VerifyHmac: k.verifyingHMAC(c, hash)}}
	}
	return each(ctx, k, claims, call, func(r *appv1.Result) bool { return r.GetVerifyHmac().GetValid() })
}
