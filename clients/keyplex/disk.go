package keyplex

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/keyplex/keyplex/clients/internal/crypt"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/internal/volume"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A disk is the target of a write to a volume.
type disk struct{ *volume.Writer }

// beginWrite also returns the old content, if it is the caller's to carry over.
func (c *Client) beginWrite(ctx context.Context, name names.DataSet, mode api.WriteMode, o WriteOptions, like *api.Attributes) (*Writer, *input, error) {
	request := &api.BeginWriteRequest{Name: string(name), Program: o.program(), Mode: mode, Allocation: o.allocation(o.Volume)}
	if request.Allocation.Like = like; mode == api.WriteMode_WRITE_MODE_UNSPECIFIED || mode == api.WriteMode_WRITE_MODE_APPEND {
		request.Allocation.Volume = string(cmp.Or(o.Volume, c.link.Profile.Volume))
	}
	w, old, err := c.tryWrite(ctx, request, o.OpenOptions)
	if errors.Is(err, volume.ErrCannotGrow) {
		// The cluster has seen one append fail, and so has the next one copy.
		return c.tryWrite(ctx, request, o.OpenOptions)
	}
	return w, old, err
}

func (c *Client) tryWrite(ctx context.Context, request *api.BeginWriteRequest, o OpenOptions) (_ *Writer, old *input, err error) {
	w := &Writer{use: c.newUse(o)}
	var reply *api.BeginWriteResponse
	w.hold, err = c.takeRecalled(ctx, request.GetName(), o.Wait, func(id uint64, wait *durationpb.Duration) (err error) {
		request.Hold, request.Wait = id, wait
		reply, err = c.link.DataSets.BeginWrite(ctx, request)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	c.removeFiles(reply.GetDataSet().GetName(), reply.GetObsolete())
	if reply.GetSource() != nil {
		old, err = c.newInput(w.hold.Context, reply.GetSource(), reply.GetSourceGrant(), OpenOptions{})
	}
	if err == nil {
		err = w.openFile(reply.GetDataSet(), reply.GetGrant())
	}
	if err != nil {
		if old != nil {
			old.release()
		}
		clear(reply.GetGrant().GetXtsKey())
		w.cipher.Wipe()
		w.hold.Release()
		return nil, nil, err
	}
	c.warn(&w.DataSet, reply.GetWarnings()...)
	return w, old, nil
}

func (w *Writer) openFile(d *api.DataSet, grant *api.KeyGrant) error {
	header, err := headerOf(d)
	if err != nil {
		return err
	}
	if w.cipher, err = crypt.New(w.client.link, header.Cell, grant); err != nil {
		return err
	}
	w.DataSet = w.client.dataSetOf(d)
	var file *volume.Writer
	if d.GetSize() == nil {
		file, err = volume.Create(w.DataSet.Path, header)
	} else {
		file, err = volume.Extend(w.DataSet.Path, header, totalsOf(d.GetSize()))
	}
	if err != nil {
		return err
	}
	w.target, w.placed, w.written = disk{file}, file.Framer().Cursor(), file.Framer().Cursor()
	w.start(w.hold.Context, header)
	return nil
}

func (k disk) commit(w *Writer, records int64) (DataSet, bool, error) {
	size, err := k.Finish(records)
	if err != nil {
		return DataSet{}, false, err
	}
	name := string(w.DataSet.Name)
	reply, err := w.client.link.DataSets.CommitWrite(link.Patient(w.hold.Committing()), &api.CommitWriteRequest{Name: name, Hold: w.hold.ID, Size: sizeOf(size)})
	if err != nil {
		// If the catalog may have the file, it must stay.
		return DataSet{}, errors.Is(err, codes.OutcomeUnknown), err
	}
	w.hold.Spend()
	w.client.removeFiles(name, reply.GetObsolete())
	d := w.client.dataSetOf(reply.GetDataSet())
	d.Warnings = w.DataSet.Warnings
	return d, true, nil
}

func (k disk) discard(*Writer) error { return k.Discard() }
