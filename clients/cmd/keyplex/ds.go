package main

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

func (a *app) dataCommands() []*cobra.Command {
	return []*cobra.Command{a.dataSetCommand()}
}

func (a *app) dataSetCommand() *cobra.Command {
	cmd := group("ds", "Store and read encrypted data sets", a.dsPut(), a.dsGet(), a.dsInfo(), a.dsList(), a.dsDelete(), a.dsRecatalog())
	cmd.Long = `A data set is an encrypted file with a name such as ADMIN.PAY.Y2026: parts of up
to 8 letters and digits, joined by dots. Those that start with your user ID are yours.`
	return cmd
}

func (a *app) dsPut() *cobra.Command {
	var o keyplex.WriteOptions
	cmd := a.connected("put FILE DSN", "Encrypt a file into a data set, replacing it all at once",
		"keyplex ds put report.pdf ADMIN.REPORT --key MY.KEY\nkeyplex ds put accounts.dat ADMIN.ACCOUNTS --key MY.KEY --recfm FB --lrecl 300",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			file, size, err := openInput(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			if o.Layout, err = o.Layout.Resolve(layout.Storage{Type: layout.Large, Encrypted: true}); err != nil {
				return err
			}
			source := io.Reader(file)
			if size < 0 {
				source = interruptible(ctx, file)
			} else if err := o.Layout.CheckWhole(size); err != nil {
				return err
			}
			meter := newMeter("Encrypting", size, true)
			stored, err := c.Put(ctx, names.DataSet(args[1]), io.TeeReader(source, meter), o)
			meter.finish()
			if err != nil {
				return err
			}
			return say(a, stored, "Stored %s in %s, under key %s.", contents(stored), stored.Name, stored.KeyLabel)
		})
	wordFlag(cmd, &o.Key, "key", "the key's `label` (default: that of the data set being replaced)")
	wordFlag(cmd, &o.Layout.Format, "recfm", "the record `format`, F or FB; leave it out for a plain file")
	cmd.Flags().IntVar(&o.Layout.RecordLength, "lrecl", 0, "the length of each record in `bytes`")
	cmd.Flags().IntVar(&o.Layout.BlockSize, "blksize", 0, "the most `bytes` in a block (default: half a 3390 track)")
	wordFlag(cmd, &o.Volume, "volume", "the volume's `serial` (default: the profile's)")
	return cmd
}

func (a *app) dsGet() *cobra.Command {
	return a.connected("get DSN FILE", "Decrypt a data set into a file, replacing it all at once",
		"keyplex ds get ADMIN.REPORT report.pdf\nkeyplex ds get ADMIN.REPORT - | sha256sum",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			a.reported = args[1] == "-"
			r, err := c.Read(ctx, names.DataSet(args[0]))
			if err != nil {
				return err
			}
			defer r.Close()
			out, err := output.Create(args[1])
			if err != nil {
				return err
			}
			defer out.Close()
			meter := newMeter("Decrypting", r.DataSet.Bytes, true)
			_, err = r.WriteTo(io.MultiWriter(out, meter))
			if err == nil {
				err = out.Commit()
			}
			meter.finish()
			if err != nil || !out.IsFile() {
				return err
			}
			return say(a, r.DataSet, "Wrote %s from %s to %s.", contents(r.DataSet), r.DataSet.Name, args[1])
		})
}

func contents(d keyplex.DataSet) string {
	size := humanize.IBytes(uint64(d.Bytes))
	if d.RecordLength == 0 {
		return size
	}
	return fmt.Sprintf("%s (%s)", english.Plural(int(d.Bytes/int64(d.RecordLength)), "record", ""), size)
}

func (a *app) dsInfo() *cobra.Command {
	return a.connected("info DSN", "Describe a data set", "keyplex ds info ADMIN.REPORT --json",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			d, err := c.DataSet(ctx, names.DataSet(args[0]))
			if err != nil {
				return err
			}
			return report(a, d, func(w io.Writer) {
				row(w, "Name", string(d.Name))
				row(w, "Content", fmt.Sprintf("%s in %s", contents(d), english.Plural(int(d.Blocks), "block", "")))
				row(w, "Layout", fmt.Sprintf("RECFM %s, LRECL %d, BLKSIZE %d", d.Format, d.RecordLength, d.BlockSize))
				row(w, "Key label", string(d.KeyLabel))
				row(w, "Written", fmt.Sprintf("%s by %s on %s", moment(d.Written), d.Writer, d.LPAR))
				row(w, "Volume", string(d.Volume))
				row(w, "Path", d.Path)
				row(w, "ENCRYPTA", d.Cell.String())
			})
		})
}

func (a *app) dsList() *cobra.Command {
	dataSets := listing[keyplex.DataSet]{"data_sets", "NAME\tRECFM\tLRECL\tSIZE\tKEY\tWRITTEN", "No data sets.", func(d keyplex.DataSet) []string {
		return []string{string(d.Name), string(d.Format), strconv.Itoa(d.RecordLength), humanize.IBytes(uint64(d.Bytes)), string(d.KeyLabel), moment(d.Written)}
	}}
	var unfinished bool
	cmd := a.connected("list [PREFIX]", "List the data sets that you may see", "keyplex ds list ADMIN.",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if unfinished {
				return dataSets.show(a, c.UnfinishedWrites(ctx, args[0]))
			}
			return dataSets.show(a, c.DataSets(ctx, args[0]))
		})
	cmd.Flags().BoolVar(&unfinished, "unfinished", false, "list the writes that are under way or were cut off")
	return cmd
}

func (a *app) dsDelete() *cobra.Command {
	return a.connected("delete DSN", "Delete a data set", "keyplex ds delete ADMIN.REPORT",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			name, err := names.ParseDataSet(args[0])
			if err != nil {
				return err
			}
			if err := c.DeleteDataSet(ctx, name); err != nil {
				return err
			}
			return say(a, map[string]names.DataSet{"deleted": name}, "Deleted data set %s.", name)
		})
}

func (a *app) dsRecatalog() *cobra.Command {
	return a.connected("recatalog FILE", "Catalog a file of a volume that was written after the backup that was restored",
		"keyplex ds recatalog volumes/VOL001/ADMIN.REPORT.5c1e0b7d9a3f2e41",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			d, err := c.Recatalog(ctx, args[0])
			if err != nil {
				return err
			}
			return say(a, d, "Cataloged %s as %s.", contents(d), d.Name)
		})
}
