package keyplex

import (
	"context"
	"iter"
	"os"
	"path/filepath"
	"time"

	"github.com/keyplex/keyplex/clients/internal/volume"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// DataSet is what the catalog says of a data set.
type DataSet struct {
	Name   names.DataSet `json:"name"`
	Volume names.Volume  `json:"volume"`
	// Path is the file that holds the ciphertext, as this client reaches it.
	Path     string         `json:"path"`
	KeyLabel names.KeyLabel `json:"key_label"`
	// Cell is the 96-byte encryption cell, ENCRYPTA.
	Cell Hex `json:"encrypta"`
	layout.Layout
	Blocks int64 `json:"blocks"`
	// Bytes is the length of the clear data.
	Bytes   int64      `json:"bytes"`
	Writer  names.ID   `json:"writer"`
	LPAR    names.LPAR `json:"lpar"`
	Written time.Time  `json:"written"`
}

func (c *Client) dataSetOf(d *api.DataSet) DataSet {
	if d == nil {
		return DataSet{}
	}
	cell, _ := encrypta.Parse(d.GetEncrypta()) // opening reports a cell that this version cannot use
	return DataSet{
		Name:     names.DataSet(d.GetName()),
		Volume:   names.Volume(d.GetLocation().GetVolume()),
		Path:     c.path(d.GetName(), d.GetLocation()),
		KeyLabel: cell.KeyLabel,
		Cell:     d.GetEncrypta(),
		Layout:   layout.FromWire(d.GetLayout()),
		Blocks:   int64(d.GetBlocks()),
		Bytes:    int64(d.GetBytes()),
		Writer:   names.ID(d.GetWriter()),
		LPAR:     names.LPAR(d.GetLpar()),
		Written:  timeOf(d.GetWritten()),
	}
}

func (c *Client) path(name string, l *api.Location) string {
	return volume.Set(c.link.Profile.VolumesDir()).Path(names.Volume(l.GetVolume()), names.DataSet(name), dsfile.Generation(l.GetGeneration()))
}

func headerOf(d *api.DataSet) (dsfile.Header, error) {
	cell, err := encrypta.Parse(d.GetEncrypta())
	if err != nil {
		return dsfile.Header{}, err
	}
	shape, err := layout.FromWire(d.GetLayout()).Resolve(layout.Storage{Type: layout.Large, Encrypted: true})
	return dsfile.Header{Name: names.DataSet(d.GetName()), Generation: dsfile.Generation(d.GetLocation().GetGeneration()), Layout: shape, Cell: cell}, err
}

// DataSet describes one data set. That needs no authority to its key.
func (c *Client) DataSet(ctx context.Context, name names.DataSet) (DataSet, error) {
	reply, err := c.link.DataSets.GetDataSet(ctx, &api.GetDataSetRequest{Name: string(name)})
	return c.dataSetOf(reply.GetDataSet()), err
}

// DataSets yields in order the data sets that the user may see and whose names
// start with prefix.
func (c *Client) DataSets(ctx context.Context, prefix string) iter.Seq2[DataSet, error] {
	return c.listDataSets(ctx, prefix, false)
}

// UnfinishedWrites is like [Client.DataSets], for the writes that are under way
// or whose writer died. Writing or deleting the data set clears one away.
func (c *Client) UnfinishedWrites(ctx context.Context, prefix string) iter.Seq2[DataSet, error] {
	return c.listDataSets(ctx, prefix, true)
}

func (c *Client) listDataSets(ctx context.Context, prefix string, unfinished bool) iter.Seq2[DataSet, error] {
	return paged(func(token string) ([]DataSet, string, error) {
		reply, err := c.link.DataSets.ListDataSets(ctx, &api.ListDataSetsRequest{Prefix: prefix, PageToken: token, Unfinished: unfinished})
		return convert(reply.GetDataSets(), c.dataSetOf), reply.GetNextPageToken(), err
	})
}

// DeleteDataSet uncatalogs a data set and removes its file.
func (c *Client) DeleteDataSet(ctx context.Context, name names.DataSet) error {
	name, err := names.ParseDataSet(string(name))
	if err != nil {
		return err
	}
	reply, err := c.link.DataSets.DeleteDataSet(ctx, &api.DeleteDataSetRequest{Name: string(name)})
	c.removeFiles(string(name), reply.GetObsolete())
	return err
}

// removeFiles fails nothing: the catalog has changed already, and what is left
// is ciphertext.
func (c *Client) removeFiles(name string, obsolete []*api.Location) {
	for _, location := range obsolete {
		if err := volume.Remove(c.path(name, location)); err != nil {
			c.log.Warn("a file that the catalog no longer has cannot be removed", "error", err)
		}
	}
}

// Recatalog checks a file on one of the profile's volumes and makes it the
// content of the data set that it names. It is for files that were written
// after the backup from which the cluster was restored.
func (c *Client) Recatalog(ctx context.Context, path string) (DataSet, error) {
	file, err := volume.Open(path)
	if err != nil {
		return DataSet{}, err
	}
	defer file.Close()
	h := file.Header
	found := &api.DataSet{Name: string(h.Name), Layout: h.Layout.Wire(), Encrypta: h.Cell.Bytes()}
	if found.Location = c.locate(path, h); found.Location == nil {
		return DataSet{}, codes.Invalid.Because("%s is not on a volume of the profile under its own name", path).
			Try("move it to %s", c.path(found.Name, &api.Location{Volume: string(c.link.Profile.Volume), Generation: uint64(h.Generation)}))
	}
	size, err := file.Check()
	if err != nil {
		return DataSet{}, err
	}
	found.Blocks, found.Bytes = uint64(size.Blocks), uint64(size.Bytes)
	reply, err := c.link.DataSets.Recatalog(ctx, &api.RecatalogRequest{DataSet: found})
	return c.dataSetOf(reply.GetDataSet()), err
}

// locate returns the location under which readers would find the file, or nil.
func (c *Client) locate(path string, h dsfile.Header) *api.Location {
	absolute, _ := filepath.Abs(path)
	serial, err := names.ParseVolume(filepath.Base(filepath.Dir(absolute)))
	location := &api.Location{Volume: string(serial), Generation: uint64(h.Generation)}
	given, _ := os.Stat(path)
	expected, _ := os.Stat(c.path(string(h.Name), location))
	if err != nil || !os.SameFile(given, expected) {
		return nil
	}
	return location
}
