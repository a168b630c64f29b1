package keyplex

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/internal/volume"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// abortTimeout is short, since the next write would clear up just as well.
const abortTimeout = time.Second

// WriteOptions says how a data set is stored.
type WriteOptions struct {
	// Key may be left out to keep that of the data set being replaced.
	Key names.KeyLabel
	// Layout may be left out for a plain file, which can have any length.
	Layout layout.Layout
	// Volume may be left out for the profile's.
	Volume names.Volume
}

// Writer writes the whole new content of a data set, in bounded memory. Until
// [Writer.Commit], readers get the old content. It is for one goroutine.
type Writer struct {
	ctx     context.Context
	client  *Client
	pending *api.DataSet
	cipher  *cipher
	file    *volume.Writer
	ended   bool
}

// Put stores all that r yields as the content of a data set, or changes nothing.
func (c *Client) Put(ctx context.Context, name names.DataSet, r io.Reader, o WriteOptions) (DataSet, error) {
	w, err := c.Create(ctx, name, o)
	if err != nil {
		return DataSet{}, err
	}
	defer w.Abort()
	if _, err := w.ReadFrom(r); err != nil {
		return DataSet{}, err
	}
	return w.Commit()
}

// Create starts writing a data set, and ends any other write of it. The context
// covers the whole write. Defer [Writer.Abort].
func (c *Client) Create(ctx context.Context, name names.DataSet, o WriteOptions) (*Writer, error) {
	shape, err := o.Layout.Resolve(layout.Storage{Type: layout.Large, Encrypted: true})
	if err != nil {
		return nil, err
	}
	reply, err := c.link.DataSets.BeginWrite(ctx, &api.BeginWriteRequest{
		Name: string(name), KeyLabel: string(o.Key), Volume: string(cmp.Or(o.Volume, c.link.Profile.Volume)), Layout: shape.Wire(),
	})
	if refusal, ok := codes.From(err); ok && refusal.Code == codes.OutcomeUnknown {
		// Whether the write began makes no difference to the data set.
		return nil, codes.Unavailable.Because("contact with the cluster was lost, and nothing was written").Try("see keyplex status")
	} else if err != nil {
		return nil, err
	}
	w := &Writer{ctx: ctx, client: c, pending: reply.GetDataSet()}
	c.removeFiles(w.pending.GetName(), reply.GetObsolete())
	if err := w.start(reply.GetProtection()); err != nil {
		w.Abort()
		return nil, err
	}
	return w, nil
}

func (w *Writer) start(p api.Protection) error {
	header, err := headerOf(w.pending)
	if err != nil {
		return err
	}
	if w.cipher, err = w.client.newCipher(link.Patient(w.ctx), header.Cell.ICV, p); err != nil {
		return err
	}
	w.file, err = volume.Create(w.ctx, w.client.path(w.pending.GetName(), w.pending.GetLocation()), header, w.cipher.encrypt)
	return err
}

// Write adds to the content. Calls need not match records or blocks. A failure
// may show only in a later call, or in Commit.
func (w *Writer) Write(p []byte) (int, error) { return w.file.Write(p) }

// ReadFrom adds all that r yields, without copying it.
func (w *Writer) ReadFrom(r io.Reader) (int64, error) { return w.file.ReadFrom(r) }

// Commit makes the content durable, and then the data set's, all at once.
func (w *Writer) Commit() (DataSet, error) {
	defer w.Abort()
	size, err := w.file.Finish()
	if err != nil {
		return DataSet{}, err
	}
	reply, err := w.client.link.DataSets.CommitWrite(link.Patient(w.ctx), &api.CommitWriteRequest{
		Name: w.pending.GetName(), Generation: w.pending.GetLocation().GetGeneration(), Blocks: uint64(size.Blocks), Bytes: uint64(size.Bytes),
	})
	// If the catalog may have the file, it must stay.
	w.ended = err == nil || errors.Is(err, codes.OutcomeUnknown)
	w.client.removeFiles(w.pending.GetName(), reply.GetObsolete())
	return w.client.dataSetOf(reply.GetDataSet()), err
}

// Abort drops what was written. After Commit it does nothing.
func (w *Writer) Abort() {
	defer w.cipher.wipe()
	if w.ended {
		return
	}
	w.ended = true
	if w.file != nil {
		if err := w.file.Discard(); err != nil {
			w.client.log.Warn("an unfinished file cannot be removed", "error", err)
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(w.ctx), abortTimeout)
	defer cancel()
	_, _ = w.client.link.DataSets.AbortWrite(ctx, &api.AbortWriteRequest{Name: w.pending.GetName(), Generation: w.pending.GetLocation().GetGeneration()})
}
