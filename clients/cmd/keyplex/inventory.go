package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cds"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/names"
)

func (a *app) archiveList() *cobra.Command {
	copies := listing[keyplex.ArchivedCopy]{"copies", "NAME\tKIND\tVERSION\tVOLUME\tSIZE\tKEY\tMADE", "The archive has no such copies.", func(c keyplex.ArchivedCopy) []string {
		return []string{string(c.Name), string(c.Kind), versionText(c.Version), string(c.Volume), humanize.IBytes(uint64(c.Bytes)), string(c.KeyLabel), moment(c.Made)}
	}}
	var form string
	cmd := a.connected("list [PREFIX]", "List migrated data sets, backup versions and dumps", "keyplex archive list ADMIN.\nkeyplex archive list --format terminal",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			write, known := listForms[form]
			switch {
			case form == "":
				return copies.show(a, c.Archive().Copies(ctx, args[0]))
			case !known:
				return codes.Invalid.Because("there is no format %.40q", form).Try("use printer or terminal, or give --json")
			}
			all, err := gather(c.Archive().Copies(ctx, args[0]))
			if err != nil {
				return err
			}
			return report(a, map[string][]keyplex.ArchivedCopy{copies.field: all}, func(w io.Writer) { write(w, all) })
		})
	cmd.Flags().StringVar(&form, "format", "", "print as DFSMShsm's LIST does: `printer|terminal`")
	return cmd
}

func (a *app) archiveAudit() *cobra.Command {
	var fix bool
	cmd := a.connected("audit [PREFIX]", "Check the records of migrations; exits with 4 if errors remain", "keyplex archive audit --fix",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			findings, err := gather(c.Archive().Audit(ctx, args[0], fix))
			if err != nil {
				return err
			}
			err = report(a, map[string][]keyplex.Finding{"findings": findings}, func(w io.Writer) {
				for _, f := range findings {
					printFinding(w, f)
				}
				fmt.Fprintf(w, "Errors found: %d\n", len(findings))
			})
			if err == nil && slices.ContainsFunc(findings, func(f keyplex.Finding) bool { return !f.Fixed }) {
				return returnCode(4)
			}
			return err
		})
	cmd.Flags().BoolVar(&fix, "fix", false, "delete the extensions that have no migration")
	return cmd
}

func printFinding(w io.Writer, f keyplex.Finding) {
	text, next := "- EXTRANEOUS", "next: keyplex archive audit --fix"
	if f.Error == 31 {
		text, next = "HAS NO", "next: keyplex archive fixcds 3 "+names.Quote(f.Name)+" --create"
	} else if f.Fixed {
		next = "The extension is deleted."
	}
	fmt.Fprintf(w, "*ERR %d %s %s MIGRATED DATA SET RECORD EXTENSION\n  %s\n", f.Error, f.Name, text, next)
}

func (a *app) archiveFixCDS() *cobra.Command {
	var create, remove bool
	var label names.KeyLabel
	cmd := a.connected("fixcds D|3|C DSN", "Display, create or delete records of the inventory: D is MCD, 3 is MCDX, C is MCC",
		"keyplex archive fixcds 3 ADMIN.REPORT\nkeyplex archive fixcds 3 ADMIN.REPORT --create",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			name, err := names.ParseDataSet(args[1])
			if err != nil {
				return err
			}
			kind, fix := names.Fold(args[0]), keyplex.DisplayRecords
			switch {
			case !create && !remove && slices.Contains([]string{"D", "3", "C"}, kind):
			case kind == "3" && !remove:
				fix = keyplex.CreateMCDX
			case kind == "3" && !create:
				fix = keyplex.DeleteMCDX
			case kind == "D" && !create:
				fix = keyplex.DeleteMCD
			default:
				return codes.Invalid.Because("that cannot be done to a record of type %.8q", kind).
					Try("display D, 3 or C; --create 3; --delete D or 3; for C, see keyplex archive delete")
			}
			records, err := fixCDS(ctx, c.Archive(), kind, name, fix, label)
			if err != nil {
				return err
			}
			if len(records) == 0 {
				return codes.NotFound.Because("the inventory has no record of type %s for %s", kind, name).Try("see keyplex archive list")
			}
			return report(a, map[string][]keyplex.Hex{"records": records}, func(w io.Writer) {
				if remove {
					fmt.Fprintln(w, "Deleted this record:")
				}
				for _, record := range records {
					printRecord(w, record)
				}
			})
		})
	cmd.Flags().BoolVar(&create, "create", false, "create the record")
	cmd.Flags().BoolVar(&remove, "delete", false, "delete the record")
	wordFlag(cmd, &label, "key", "the key `label` for a new record of type 3")
	return cmd
}

func fixCDS(ctx context.Context, archive keyplex.Archive, kind string, name names.DataSet, fix keyplex.Fix, label names.KeyLabel) (records []keyplex.Hex, _ error) {
	if kind != "C" {
		record, mcdx, err := archive.FixCDS(ctx, name, fix, label)
		if kind == "3" {
			record = mcdx
		}
		if record != nil {
			records = append(records, record)
		}
		return records, err
	}
	for c, err := range archive.Copies(ctx, string(name)+" ") {
		if err != nil {
			return nil, err
		}
		if c.Kind == keyplex.BackedUp {
			records = append(records, cds.MCC(c.VersionName(), c.Made, recordedCell(c)))
		}
	}
	return records, nil
}

func recordedCell(c keyplex.ArchivedCopy) encrypta.Cell {
	cell, _ := encrypta.Parse(c.Cell) // the SDK made these bytes from a cell
	return cell
}

// printRecord counts offsets from the end of the header, as FIXCDS does.
func printRecord(w io.Writer, record []byte) {
	const headerBytes, lineBytes = 64, 16
	for at := 0; at < len(record); at += lineBytes {
		line, offset := record[at:min(at+lineBytes, len(record))], "MCH= "
		if at >= headerBytes {
			offset = fmt.Sprintf("+%04X", at-headerBytes)
		}
		text := strings.Map(func(r rune) rune {
			if r < ' ' || r > '~' {
				return '.'
			}
			return r
		}, ebcdic.Field(line))
		fmt.Fprintf(w, "%s  % -48X *%-16s*\n", offset, line, text)
	}
}
