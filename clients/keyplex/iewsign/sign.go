package iewsign

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/pds"
)

func (r *run) sign(ctx context.Context, selected []loadmod.Module) ([]*pds.Member, error) {
	var modules []loadmod.Module
	for _, m := range selected {
		if m.Whole() {
			modules = append(modules, m)
			continue
		}
		failed := describe(m)
		failed.ErrorID = "IEW6031E"
		r.record(failed)
		if err := r.count(say(string(failed.ErrorID), "%s cannot be signed: its CESD or text records are missing or damaged.", m.Name()).try("link it again")); err != nil {
			return nil, err
		}
	}
	if r.Signer == nil {
		return nil, say("IEW6033S", "The job has no signer.")
	}
	signer, err := r.Signer(ctx)
	if err != nil {
		return nil, signingFailure(err)
	}

	now, fingerprint := time.Now(), codesig.FingerprintOf(signer.Certificate())
	signed := make([]*pds.Member, len(modules))
	err = inBatches(ctx, len(modules), func(ctx context.Context, from, to int) error {
		drafts, digests := make([]loadmod.Draft, to-from), make([][]byte, to-from)
		for i, m := range modules[from:to] {
			drafts[i] = m.Prepare(now, fingerprint)
			digests[i] = drafts[i].Digest[:]
		}
		name := fmt.Sprintf("%s(%s..%s)", filepath.Base(r.Infile[0]), modules[from].Name(), modules[to-1].Name())
		signatures, err := signer.SignDigests(ctx, name, digests)
		if err == nil && len(signatures) != len(drafts) {
			err = fmt.Errorf("%d signatures came back for %d modules", len(signatures), len(drafts))
		}
		if err != nil {
			return err
		}
		for i, draft := range drafts {
			signed[from+i] = draft.Seal(signatures[i])
		}
		return nil
	})
	if err != nil {
		return nil, signingFailure(err)
	}
	return signed, nil
}

func signingFailure(err error) Message {
	if refusal, ok := codes.From(err); ok {
		if c := strings.Split(string(refusal.Code), "/"); len(c) == 3 {
			return because("IEW6016S", err, "R_PgmSignVer failed with SAF return code=%s, RACF return code=%s, RACF reason code=%s", c[0], c[1], c[2])
		}
	}
	return because("IEW6033S", err, "Nothing could be signed")
}
