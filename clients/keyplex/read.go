package keyplex

import (
	"context"
	"errors"
	"io"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/internal/volume"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// maxOpenAttempts bounds the chase of a data set that keeps being replaced.
const maxOpenAttempts = 8

// Reader reads a data set's clear content, in bounded memory. It gives no byte
// of a block that is damaged. It is for one goroutine.
type Reader struct {
	DataSet DataSet

	cipher *cipher
	file   *volume.Reader
}

// Get writes the content of a data set to w.
func (c *Client) Get(ctx context.Context, name names.DataSet, w io.Writer) (DataSet, error) {
	r, err := c.Read(ctx, name)
	if err != nil {
		return DataSet{}, err
	}
	defer r.Close()
	_, err = r.WriteTo(w)
	return r.DataSet, err
}

// Read opens a data set. The context covers the whole reading. If the data set
// is replaced meanwhile, the reader gets the old content whole or fails with
// [codes.Superseded].
func (c *Client) Read(ctx context.Context, name names.DataSet) (r *Reader, err error) {
	var tried *api.Location
	for range maxOpenAttempts {
		reply, openErr := c.link.DataSets.OpenRead(ctx, &api.OpenReadRequest{Name: string(name)})
		if openErr != nil {
			return nil, openErr
		}
		location := reply.GetDataSet().GetLocation()
		if tried != nil && tried.GetGeneration() == location.GetGeneration() {
			break
		}
		// A writer may commit, and remove the file, between the two steps.
		if r, err = c.read(ctx, reply); !errors.Is(err, codes.FileMissing) && !errors.Is(err, codes.Superseded) {
			break
		}
		tried = location
	}
	return r, err
}

func (c *Client) read(ctx context.Context, opened *api.OpenReadResponse) (*Reader, error) {
	header, err := headerOf(opened.GetDataSet())
	if err != nil {
		return nil, err
	}
	r := &Reader{DataSet: c.dataSetOf(opened.GetDataSet())}
	if r.cipher, err = c.newCipher(link.Patient(ctx), header.Cell.ICV, opened.GetProtection()); err != nil {
		return nil, err
	}
	file, err := volume.Open(r.DataSet.Path)
	if err == nil {
		r.file, err = file.Read(ctx, header, dsfile.Totals{Blocks: r.DataSet.Blocks, Bytes: r.DataSet.Bytes}, r.cipher.decrypt)
	}
	if err != nil {
		r.cipher.wipe()
		return nil, err
	}
	return r, nil
}

func (r *Reader) Read(p []byte) (int, error) { return r.file.Read(p) }

// WriteTo writes the rest of the content to w, without copying it.
func (r *Reader) WriteTo(w io.Writer) (int64, error) { return r.file.WriteTo(w) }

// Close releases the file, and wipes the key if the client had it.
func (r *Reader) Close() error {
	defer r.cipher.wipe()
	return r.file.Close()
}
