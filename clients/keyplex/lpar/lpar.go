// Package lpar boots emulated LPARs, and keeps them members of the sysplex.
//
// [Build] makes a boot volume, and [Client.Trust] says whose signatures an LPAR
// accepts. [Client.IPL] then validates every module on the volume, and
// [System.Run] keeps the LPAR running from that IPL, which is what opens
// boot-gated keys to it.
//
// An LPAR measures itself. Validation finds code that was altered on the volume,
// and proves nothing about an agent that lies.
package lpar

import (
	"context"
	"fmt"
	"iter"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/paging"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Client works with LPARs.
type Client struct {
	client  *keyplex.Client
	service api.BootServiceClient
}

// New returns a client that is good for as long as c is open.
func New(c *keyplex.Client) *Client { return &Client{c, direct.Service(c, api.NewBootServiceClient)} }

// Trust adds a certificate to an LPAR's store, from its next IPL on. An empty
// name takes the subject's. The result says if an IPL would discard it.
func (c *Client) Trust(ctx context.Context, lpar names.LPAR, name string, certificate *cert.Certificate) (Certificate, error) {
	reply, err := c.service.TrustCertificate(ctx, &api.TrustCertificateRequest{Lpar: string(lpar), Name: name, Der: certificate.Raw})
	return certificateOf(reply.GetCertificate()), err
}

// Withdraw removes a certificate, by its name or its fingerprint in hex. If the
// last IPL relied on it, the LPAR loses its boot-gated keys at once.
func (c *Client) Withdraw(ctx context.Context, lpar names.LPAR, certificate string) (LPAR, error) {
	reply, err := c.service.WithdrawCertificate(ctx, &api.WithdrawCertificateRequest{Lpar: string(lpar), Certificate: certificate})
	return lparOf(reply.GetLpar()), err
}

// Configure changes, for an LPAR's next IPL, those of its [Paging] settings that are not nil.
func (c *Client) Configure(ctx context.Context, lpar names.LPAR, scmBytes *uint64, plpaDataSet *bool) (LPAR, error) {
	reply, err := c.service.ConfigureLpar(ctx, &api.ConfigureLparRequest{Lpar: string(lpar), ScmBytes: scmBytes, PlpaDataSet: plpaDataSet})
	return lparOf(reply.GetLpar()), err
}

// Gate has a profile give access only to LPARs that are running from a successful
// IPL in enforce mode, or with gated false to any. It replaces the profile's APPLDATA.
func (c *Client) Gate(ctx context.Context, class names.Class, profile names.Profile, gated bool) error {
	_, err := c.GateWithNotes(ctx, class, profile, gated)
	return err
}

// GateWithNotes is [Client.Gate], and also returns lines that name the closer profiles which the gate does not reach.
func (c *Client) GateWithNotes(
	ctx context.Context, class names.Class, profile names.Profile, gated bool,
) (notes []string, err error) {
	if class, err = names.ParseClass(string(class)); err != nil {
		return nil, err
	}
	if class == names.ClassDataSet {
		return nil, codes.Invalid.Because("a data set's profile cannot be gated").Try("gate the label of its key")
	}
	if profile, err = names.ParseProfile(class, string(profile)); err != nil {
		return nil, err
	}
	operand := "NOAPPLDATA"
	if gated {
		operand = "APPLDATA('VALIDATED BOOT')"
	}
	notes, err = c.client.RACF(ctx, fmt.Sprintf("RALTER %s %s %s", class, profile, operand))
	if refusal, ok := codes.From(err); ok {
		return nil, refusal // without the number of a line that the caller never saw
	}
	return notes, err
}

// List yields the LPARs that the user may see, without their certificates and failures.
func (c *Client) List(ctx context.Context) iter.Seq2[LPAR, error] {
	convert := func(l *api.Lpar) LPAR { return lparOf(l) }
	return paging.All(convert, func(token string) ([]*api.Lpar, string, error) {
		reply, err := c.service.ListLpars(ctx, &api.ListLparsRequest{PageToken: token})
		return reply.GetLpars(), reply.GetNextPageToken(), err
	})
}

// Get returns all that is known of an LPAR, or for an empty name of the user's own.
func (c *Client) Get(ctx context.Context, name names.LPAR) (LPAR, error) {
	var (
		latest   *api.Lpar
		failures []*api.BootFailure
	)
	for request := (&api.GetLparRequest{Lpar: string(name)}); ; {
		reply, err := c.service.GetLpar(ctx, request)
		if err != nil {
			return LPAR{}, err
		}
		if latest != nil && !latest.GetIpl().GetBegan().AsTime().Equal(reply.GetLpar().GetIpl().GetBegan().AsTime()) {
			return LPAR{}, codes.Superseded.Because("LPAR %s began another IPL meanwhile", latest.GetName()).Try("ask again")
		}
		latest, failures = reply.GetLpar(), append(failures, reply.GetFailures()...)
		if request.PageToken = reply.GetNextPageToken(); request.GetPageToken() == "" {
			return lparOf(latest, failures...), nil
		}
	}
}
