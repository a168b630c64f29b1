package main

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

func (a *app) dataClassCommand() *cobra.Command {
	var o keyplex.WriteOptions
	define := a.connected("define NAME", "Add or replace a data class", "keyplex dataclass define CARDS --key MY.KEY --recfm FB --lrecl 80",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			class, err := c.DefineDataClass(ctx, keyplex.DataClass{Name: args[0], Key: o.Key, Layout: o.Layout, Type: o.Type, Compress: o.Compress})
			if err != nil {
				return err
			}
			return say(a, class, "Defined data class %s.", class.Name)
		})
	addClassFlags(define, &o)
	addTypeFlag(define, &o)

	classes := listing[keyplex.DataClass]{"data_classes", "NAME\tKEY\tRECFM\tLRECL\tBLKSIZE\tTYPE\tCOMPRESS", "No data classes.", func(d keyplex.DataClass) []string {
		return []string{d.Name, string(d.Key), string(d.Format), strconv.Itoa(d.RecordLength), strconv.Itoa(d.BlockSize), string(d.Type), strconv.FormatBool(d.Compress)}
	}}
	list := a.connected("list", "List the data classes", "keyplex dataclass list",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			return classes.show(a, c.DataClasses(ctx))
		})

	remove := a.connected("delete NAME", "Delete a data class; its data sets stay as they are", "keyplex dataclass delete CARDS",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if err := c.DeleteDataClass(ctx, args[0]); err != nil {
				return err
			}
			name := names.Fold(args[0])
			return say(a, map[string]string{"deleted": name}, "Deleted data class %s.", name)
		})
	return group("dataclass", "Name sets of attributes for new data sets", define, list, remove)
}
