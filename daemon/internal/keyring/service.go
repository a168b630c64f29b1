package keyring

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/provider"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Service implements [api.CertificateServiceHandler].
type Service struct {
	Gate     *gate.Gate
	Token    *hsm.Token
	Provider *provider.Provider
}

func describe(ctx context.Context, h *Held) {
	gate.Describe(ctx, h.Name.String(), fmt.Sprintf("%s, serial %X, %s, %s, issued by %s",
		strings.TrimPrefix(h.Wire().GetTrust().String(), "TRUST_"), h.Serial(), h.PublicKey.Spec(), h.Subject, h.Issuer))
}

func (j judge) findFor(f function, wire *api.CertificateName) (*Held, error) {
	name, err := parseCertName(j.who, wire)
	if err == nil {
		err = j.onCertificate(f, name)
	}
	if err != nil {
		return nil, err
	}
	return find(j.r, name)
}

// AlterCertificate is ALTER.
func (s *Service) AlterCertificate(ctx context.Context, req *api.AlterCertificateRequest) (*api.AlterCertificateResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.AlterCertificateResponse, error) {
		j := judge{tx, who}
		held, err := j.findFor("ALTER", req.GetName())
		if err != nil {
			return nil, err
		}
		label, err := names.ParseCertLabel(cmp.Or(req.GetNewLabel(), string(held.Name.Label)))
		if err := cmp.Or(err, checkTrust(req.GetTrust(), held.Name.Owner), j.onCertificate("ALTER", CertName{held.Name.Owner, label})); err != nil {
			return nil, err
		}
		before := held.Name
		if err := held.relabel(tx, label); err != nil {
			return nil, err
		}
		held.Wire().Trust = cmp.Or(req.GetTrust(), held.Wire().GetTrust())
		held.save(tx)
		gate.Describe(ctx, before.String(), fmt.Sprintf("now '%s', %s", label, strings.TrimPrefix(held.Wire().GetTrust().String(), "TRUST_")))
		return &api.AlterCertificateResponse{Certificate: held.Wire()}, nil
	})
}

// DeleteCertificate is DELETE.
func (s *Service) DeleteCertificate(ctx context.Context, req *api.DeleteCertificateRequest) (*api.DeleteCertificateResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.DeleteCertificateResponse, error) {
		held, err := judge{tx, who}.findFor("DELETE", req.GetName())
		if err != nil {
			return nil, err
		}
		if held.stored.GetRequested() && !req.GetForce() {
			return nil, codes.InUse.Because("a request was made for the key of %s, and its answer would be useless without it", held.Name).
				Try("add the answer first, or give FORCE")
		}
		describe(ctx, held)
		held.delete(tx)
		return &api.DeleteCertificateResponse{}, nil
	})
}

// ListCertificates is LIST and LISTCHAIN.
func (s *Service) ListCertificates(ctx context.Context, req *api.ListCertificatesRequest) (*api.ListCertificatesResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	j, reply := judge{view, who}, new(api.ListCertificatesResponse)
	var name CertName
	var prefix state.OwnedKey
	if !req.GetEveryOwner() {
		if name, err = parseCertName(who, req.GetName()); err != nil {
			return nil, err
		}
		if err := j.listCertificates(name.Owner); err != nil {
			return nil, err
		}
		prefix = name.key()
	}
	if name.Label == "" {
		reply.NextPageToken = state.Certificates.Page(view, prefix, req.GetPageToken(), func(_ state.OwnedKey, stored *record.HeldCertificate) {
			if c := stored.GetCertificate(); j.listCertificates(certNameOf(c.GetName()).Owner) == nil {
				reply.Certificates = append(reply.Certificates, c)
			}
		})
		return reply, nil
	}

	held, err := find(view, name)
	chain := []*Held{held}
	if err == nil && req.GetChain() {
		chain, err = s.chain(ctx, view, held)
	}
	if err != nil {
		return nil, err
	}
	for _, h := range chain {
		c := h.Wire()
		if j.listCertificates(h.Name.Owner) != nil {
			c = &api.Certificate{Name: c.GetName(), Der: c.GetDer(), Trust: c.GetTrust()} // no more than EXPORT shows
		}
		reply.Certificates = append(reply.Certificates, c)
	}
	return reply, nil
}

// ExportCertificate is EXPORT.
func (s *Service) ExportCertificate(ctx context.Context, req *api.ExportCertificateRequest) (*api.ExportCertificateResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	j := judge{view, who}
	name, err := parseCertName(who, req.GetName())
	if err != nil {
		return nil, err
	}
	if err := j.export(name, req.GetWithPrivateKey()); err != nil {
		return nil, err
	}
	held, err := find(view, name)
	if err != nil {
		return nil, err
	}
	chain, err := s.chain(ctx, view, held)
	reply := new(api.ExportCertificateResponse)
	for _, h := range chain {
		reply.Chain = append(reply.Chain, h.Raw)
	}
	if err == nil && req.GetWithPrivateKey() {
		reply.PrivateKey, err = s.release(ctx, view, held)
	}
	return reply, err
}

// export asks even an administrator for the authority to take a key away.
func (j judge) export(name CertName, withKey bool) error {
	switch {
	case withKey && j.granular():
		return j.require(names.ClassRings, name.resource("UPD", "EXPORT"), access.Read)
	case withKey && j.level(name.Owner) == access.Read:
		return j.require(names.ClassFacility, "IRR.DIGTCERT.EXPORTKEY", access.Read)
	case withKey:
		return j.require(names.ClassFacility, "IRR.DIGTCERT.EXPORTKEY", access.Control)
	case j.granular():
		return j.administer(names.ClassRings, name.resource("LST", "EXPORT"), access.Read)
	}
	return j.facility("EXPORT", j.level(name.Owner))
}

func (s *Service) release(ctx context.Context, r cluster.Reader, held *Held) ([]byte, error) {
	key, err := held.privateKey(r)
	if err != nil {
		return nil, err
	}
	if !key.Software {
		return nil, codes.Denied.Because("the key of %s never leaves the token", held.Name).Try("export the certificate alone; backups hold the key")
	}
	if err := s.Gate.Record(ctx, held.Name.String(), "with its private key"); err != nil {
		return nil, err
	}
	released, err := s.Token.ReleasePrivateKey(ctx, key.Private)
	if err != nil {
		return nil, err
	}
	defer released.Wipe()
	der := bytes.Clone(released.Reveal())
	gate.WipeAfterReply(ctx, der)
	return der, nil
}
