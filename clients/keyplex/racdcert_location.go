package keyplex

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/racf"
)

const maxBundleBytes = 4 << 20

// dataSetAt returns the data set that an operand names, or nothing for a file.
// A file's path has a slash or a small letter. As under TSO, a data set's name
// with no quotes starts with the user's ID.
func (c *Client) dataSetAt(l racf.Location) (names.DataSet, bool) {
	name := l.Name
	if !l.Quoted {
		name = string(c.link.Profile.User().ID) + "." + name
	}
	parsed, err := names.ParseDataSet(name)
	return parsed, err == nil && l.Name == strings.ToUpper(l.Name)
}

// readLocation prefers a file of that name, however it is spelled.
func (c *Client) readLocation(ctx context.Context, l racf.Location) ([]byte, error) {
	var source io.ReadCloser
	source, err := os.Open(l.Name)
	if name, ok := c.dataSetAt(racf.Location{Name: names.Fold(l.Name), Quoted: l.Quoted}); ok && errors.Is(err, fs.ErrNotExist) {
		if source, err = c.Read(ctx, name); errors.Is(err, codes.NotFound) || errors.Is(err, codes.NoDataSetAuthority) {
			refusal, _ := codes.From(err)
			refusal.Cause = "there is no file " + l.Name + ", and " + refusal.Cause
		}
	} else if err != nil {
		err = codes.Invalid.Because("%s cannot be read: %v", l.Name, errors.Unwrap(err)).Try("name a file, or a data set in quotes")
	}
	if err != nil {
		return nil, err
	}
	defer source.Close()
	content, err := io.ReadAll(io.LimitReader(source, maxBundleBytes+1))
	if len(content) > maxBundleBytes {
		return nil, codes.Invalid.Because("%s has over %d bytes", l.Name, maxBundleBytes).Try("split it")
	}
	return content, err
}

func (c *Client) writeLocation(ctx context.Context, l racf.Location, content []byte) ([]string, error) {
	name, ok := c.dataSetAt(l)
	where := "file " + l.Name
	var err error
	if ok {
		where = "data set " + string(name)
		_, err = c.Put(ctx, name, bytes.NewReader(content), WriteOptions{})
	} else {
		err = output.Replace(l.Name, content)
	}
	if err != nil {
		return nil, err
	}
	return []string{"Wrote " + where + "."}, nil
}
