package iewsign

import (
	"bytes"
	"context"

	"github.com/keyplex/keyplex/accel/p521"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/loadmod"
)

// The flaws that only a certificate reveals, for which IBM has no ID.
const (
	UnknownSigner  loadmod.Flaw = "KPX01"
	FalseSignature loadmod.Flaw = "KPX02"
)

// precomputeFrom is the count of modules at which a key's table pays for itself.
const precomputeFrom = 128

func (r *run) report(ctx context.Context, modules []loadmod.Module) error {
	keys := map[codesig.KeyID][]*p521.PublicKey{}
	for _, c := range r.Certificates {
		if key, err := p521.NewPublicKey(c.PublicKey.Bits()); err == nil {
			keys[codesig.KeyIDOf(c)] = append(keys[codesig.KeyIDOf(c)], key)
			if len(modules) >= precomputeFrom {
				key.Precompute()
			}
		}
	}
	findings := make([]finding, len(modules))
	err := inBatches(ctx, len(modules), func(_ context.Context, from, to int) error {
		for i := from; i < to; i++ {
			findings[i] = inspect(modules[i], r.parameters.level)
		}
		if r.verifying {
			verify(findings[from:to], keys)
		}
		return nil
	})
	if err != nil {
		return because("IEW6004S", err, "DD INFILE was not read to its end")
	}

	for _, f := range findings {
		if r.record(f.Member); f.ErrorID == "" {
			continue
		}
		for _, m := range f.messages {
			r.add(m)
		}
		if err = r.countError(); err != nil {
			break
		}
	}
	if r.Failed > 0 {
		r.add(say("IEW6027E", "%d of the load modules have errors.", r.Failed).try("find out who changed them; if that was meant, sign them again"))
	}
	return err
}

type finding struct {
	Member
	signature *loadmod.Signature
	messages  []Message
}

func inspect(m loadmod.Module, level int) (f finding) {
	if f.Member = describe(m); level < 2 {
		return f
	}
	f.Size = m.Size()
	if f.Linked, f.Release = m.Linked(); !f.Signed {
		return f
	}
	if f.signature, f.ErrorID = m.Signature(); f.ErrorID != "" {
		return f
	}
	s := f.signature
	switch changes := s.Changes(m.Entries); {
	case len(s.Entries) == 0:
		f.ErrorID = loadmod.RecordsLost
		return f
	case s.HashAlgorithm != codesig.SHA512 || s.SignatureAlgorithm != codesig.ECDSAP521:
		f.ErrorID = loadmod.BadAlgorithm
		return f
	case level > 2 && s.Hash() != s.Digest:
		f.ErrorID = loadmod.Modified
	case len(changes) > 0:
		f.ErrorID = loadmod.DirectoryChanged
		for _, c := range changes {
			f.messages = append(f.messages, explain(m, c))
		}
	}
	f.Signature = &Signature{Time: s.Time, KeyID: s.KeyID, Fingerprint: s.Fingerprint}
	return f
}

func explain(m loadmod.Module, c loadmod.Change) Message {
	switch {
	case c.Is == nil:
		return say("IEW6023E", "Alias %s of %s has been deleted since it was signed.", c.Was.Name, m.Name())
	case c.Was == nil:
		return say("IEW6024E", "Alias %s of %s has been added since it was signed.", c.Is.Name, m.Name())
	case c.Was.Name != c.Is.Name:
		return say("IEW6022E", "A module has been renamed since it was signed. Old=%s, new=%s", c.Was.Name, c.Is.Name)
	}
	was, is := c.Was.Append(nil), c.Is.Append(nil)
	if len(was) != len(is) {
		return say("IEW6025E", "The directory entry of %s has changed in length. INFILE=%d, Record=%d.", c.Is.Name, len(is), len(was))
	}
	at := 0
	for bytes.Equal(was[:at+1], is[:at+1]) {
		at++
	}
	return say("IEW6026E", "The directory entry of %s has changed at byte %d. INFILE=%02X, Record=%02X.", c.Is.Name, at, is[at], was[at])
}

// verify judges the signatures against which nothing has been found so far.
func verify(findings []finding, keys map[codesig.KeyID][]*p521.PublicKey) {
	var (
		batch  []p521.Verification
		owners []*finding
	)
	for i := range findings {
		f := &findings[i]
		if f.Signature == nil || f.ErrorID != "" {
			continue
		}
		f.ErrorID = UnknownSigner
		for _, key := range keys[f.signature.KeyID] {
			signature, _ := p521.ParseASN1(f.signature.ASN1()) // zero if malformed, which is never valid
			batch = append(batch, p521.Verification{Key: key, Digest: f.signature.Digest[:], Signature: signature})
			owners, f.ErrorID = append(owners, f), FalseSignature
		}
	}
	p521.VerifyBatch(batch)
	for i, item := range batch {
		if item.Err == nil {
			owners[i].ErrorID, owners[i].Signature.Verified = "", true
		}
	}
}
