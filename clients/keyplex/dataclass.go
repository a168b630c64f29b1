package keyplex

import (
	"context"
	"iter"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// DataClass is a named set of the [WriteOptions] that a new data set leaves out.
type DataClass struct {
	Name string         `json:"name"`
	Key  names.KeyLabel `json:"key_label"`
	layout.Layout
	Type     layout.Type `json:"dsntype"`
	Compress bool        `json:"compress"`
}

func dataClassOf(d *api.DataClass) DataClass {
	a := d.GetAttributes()
	return DataClass{d.GetName(), names.KeyLabel(a.GetKeyLabel()), layout.FromWire(a.GetLayout()), layout.Type(a.GetType()), a.GetCompress()}
}

// DefineDataClass adds or replaces a data class, which takes SPECIAL. The data
// sets that have it stay as they are.
func (c *Client) DefineDataClass(ctx context.Context, d DataClass) (DataClass, error) {
	attributes := WriteOptions{Key: d.Key, Layout: d.Layout, Type: d.Type, Compress: d.Compress}.allocation("").GetAttributes()
	reply, err := c.link.DataSets.DefineDataClass(ctx, &api.DefineDataClassRequest{DataClass: &api.DataClass{Name: d.Name, Attributes: attributes}})
	return dataClassOf(reply.GetDataClass()), err
}

// DataClasses yields the data classes in order.
func (c *Client) DataClasses(ctx context.Context) iter.Seq2[DataClass, error] {
	return paged(func(token string) ([]DataClass, string, error) {
		reply, err := c.link.DataSets.ListDataClasses(ctx, &api.ListDataClassesRequest{PageToken: token})
		return convert(reply.GetDataClasses(), dataClassOf), reply.GetNextPageToken(), err
	})
}

// DeleteDataClass removes a data class, which takes SPECIAL.
func (c *Client) DeleteDataClass(ctx context.Context, name string) error {
	_, err := c.link.DataSets.DeleteDataClass(ctx, &api.DeleteDataClassRequest{Name: name})
	return err
}
