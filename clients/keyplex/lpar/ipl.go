package lpar

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/internal/smflog"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/vboot"
)

const (
	batchModules = 512
	// lastWord bounds the call that reports an interruption, or a leaving.
	lastWord = 5 * time.Second
)

// Options say how to IPL.
type Options struct {
	// Mode, if empty, is [vboot.Enforce].
	Mode vboot.Mode
	// CLPA has an IPL in CCW mode build the LPA anew. A validated one always does.
	CLPA bool
}

// System is an LPAR as one IPL left it.
type System struct {
	*IPL

	link    *link.Link
	service api.BootServiceClient
	id      string
}

// IPL boots the user's LPAR from the volume in dir, and so ends whatever ran on
// it. A module that fails is no error: see [IPL.Validated] and [IPL.WaitCode].
func (c *Client) IPL(ctx context.Context, dir string, o Options) (*System, error) {
	mode, err := vboot.ParseMode(string(cmp.Or(o.Mode, vboot.Enforce)))
	if err != nil {
		return nil, err
	}
	v, err := openVolume(dir)
	if err != nil {
		return nil, err
	}
	begun, err := c.service.BeginIpl(ctx, &api.BeginIplRequest{
		Volume: string(v.Volume), Mode: string(mode), Dump: v.Program == Dump, Clpa: o.CLPA, Text: v.text, Label: v.signedLabel,
	})
	if err != nil {
		return nil, err
	}
	ctx = link.Patient(ctx)
	s := &System{
		IPL: lparOf(begun.GetLpar()).IPL, id: begun.GetIplId(),
		link: keyplex.Service(c.client, link.Itself), service: c.service,
	}
	if s.WaitCode == "" {
		if err := s.load(ctx, v); err != nil {
			parting, cancel := context.WithTimeout(link.Hasty(context.WithoutCancel(ctx)), lastWord)
			defer cancel()
			_, _ = s.service.EndIpl(parting, &api.EndIplRequest{IplId: s.id, Cause: err.Error()}) // if this is lost, the cluster gives the IPL up
			return nil, err
		}
	}
	// The result is the cluster's word, and not the agent's.
	l, err := c.Get(ctx, s.LPAR)
	if err != nil {
		return nil, err
	}
	if l.IPL == nil || !l.IPL.Began.Equal(s.Began) {
		return nil, codes.Superseded.Because("another IPL has taken over LPAR %s", s.LPAR).Try("see keyplex lpar list")
	}
	s.IPL = l.IPL
	c.logSMF(s.IPL)
	return s, nil
}

// logSMF fails no IPL, since the cluster can give the records again.
func (c *Client) logSMF(i *IPL) {
	records, err := i.SMF()
	if len(records) > 0 {
		err = smflog.Append(c.client.SMFPath(), slices.Concat(records...))
	}
	if err != nil {
		slog.Warn("the IPL's SMF records are not in the LPAR's log; keyplex lpar smf has them", "error", err)
	}
}

func (s *System) load(ctx context.Context, v *volume) error {
	for _, lib := range v.libraries() {
		if lib.lpa && !s.CLPA {
			continue
		}
		_, modules, err := readModules(filepath.Join(v.dir, lib.file))
		if err != nil {
			return err
		}
		if !lib.lpa {
			slices.SortStableFunc(modules, func(a, b loadmod.Module) int { return cmp.Compare(lib.phaseOf(a), lib.phaseOf(b)) })
		}
		if stopped, err := s.validate(ctx, lib, modules); stopped || err != nil {
			return err
		}
	}
	_, err := s.service.EndIpl(ctx, &api.EndIplRequest{IplId: s.id})
	return err
}

// validate sends batches one by one, since enforce mode must stop at the first
// failure, and hashes those that follow meanwhile.
func (s *System) validate(ctx context.Context, lib library, modules []loadmod.Module) (stopped bool, err error) {
	var ahead []chan []*api.Measurement
	for mode := s.Mode; len(modules) > 0 || len(ahead) > 0; ahead = ahead[1:] {
		for len(modules) > 0 && len(ahead) <= runtime.GOMAXPROCS(0) {
			batch, done := modules[:min(len(modules), batchModules)], make(chan []*api.Measurement, 1)
			modules, ahead = modules[len(batch):], append(ahead, done)
			go func() {
				measured := make([]*api.Measurement, len(batch))
				for i, m := range batch {
					measured[i] = lib.measure(m, mode)
				}
				done <- measured
			}()
		}
		reply, err := s.service.ValidateModules(ctx, &api.ValidateModulesRequest{IplId: s.id, DataSet: string(lib.dataSet), Modules: <-ahead[0]})
		if err != nil || reply.GetStopped() {
			return true, err
		}
	}
	return false, nil
}
