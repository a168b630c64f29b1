package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/job"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/recfile"
)

// A statement is one --in or --out, which is what JCL calls a DD statement.
type statement struct {
	job.DD
	output   bool
	dataSets []names.DataSet
	options  keyplex.WriteOptions
	form     fileForm
	writer   *keyplex.Writer
}

func (a *app) runCommand() *cobra.Command {
	var ins, outs []string
	cmd := a.agent("run PROGRAM...", "Run an unchanged program that reads and writes data sets",
		`keyplex run --in ACCTS=ADMIN.ACCOUNTS --out REPORT=ADMIN.REPORT,recfm=FB,lrecl=133,key=MY.KEY -- ./report
keyplex run --in A=ADMIN.JAN+ADMIN.FEB,text --out B=ADMIN.SORTED,text,key=MY.KEY -- sh -c 'sort $DD_A > $DD_B'`,
		func(ctx context.Context, c *keyplex.Client, argv []string) error {
			a.reported = true // standard output is the program's
			statements, err := parseStatements(ins, outs)
			if err != nil {
				return err
			}
			return a.runStep(ctx, c, argv, statements)
		})
	cmd.Use = "run [flags] -- PROGRAM [ARGUMENT...]"
	cmd.Long = `The program finds each file's path in the variable DD_name, as GnuCOBOL expects.
No clear data reaches a disk, and outputs are cataloged only if it exits with 0.

After the data set's name come options, joined by commas: the flags of ds get or
ds put without their dashes, and seek. A file is a pipe, for one pass from start
to end, unless seek keeps it whole in memory.`
	cmd.Flags().StringArrayVar(&ins, "in", nil, "a data set that the program reads: `DD=DSN`[+DSN...][,OPTION...]")
	cmd.Flags().StringArrayVar(&outs, "out", nil, "a data set that the program writes: `DD=DSN`[,OPTION...]")
	cmd.Flags().SetInterspersed(false)
	return cmd
}

var ddName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,30}$`)

func parseStatements(ins, outs []string) (all []*statement, err error) {
	for i, text := range slices.Concat(ins, outs) {
		s := &statement{output: i >= len(ins)}
		if err := s.parse(text); err != nil {
			return nil, err
		}
		for _, other := range all {
			if other.Name == s.Name {
				return nil, codes.Invalid.Because("two files are called %s", s.Name).Try("join the data sets of one input with +")
			}
			if s.output && slices.Contains(other.dataSets, s.dataSets[0]) {
				return nil, codes.Invalid.Because("%s is written as %s while it is open as %s", s.dataSets[0], s.Name, other.Name).Try("write to another name")
			}
		}
		all = append(all, s)
	}
	return all, nil
}

func (s *statement) parse(text string) error {
	words := strings.Split(text, ",")
	name, joinedNames, _ := strings.Cut(words[0], "=")
	if s.Name, s.dataSets = name, concatenation(joinedNames); !ddName.MatchString(name) || joinedNames == "" || s.output && len(s.dataSets) > 1 {
		return codes.Invalid.Because("%.80q is not DD=DSN", words[0]).Try("see keyplex run --help")
	}
	for i := range s.dataSets {
		var err error
		if s.dataSets[i], err = names.ParseDataSet(string(s.dataSets[i])); err != nil {
			return err
		}
	}

	options := new(cobra.Command)
	options.Flags().BoolVar(&s.Seek, "seek", false, "")
	if s.form.addFlags(options); s.output {
		addDiskFlags(options, &s.options)
	} else {
		addWaitFlag(options, &s.options.OpenOptions)
	}
	for _, word := range words[1:] {
		key, value, hasValue := strings.Cut(word, "=")
		flag := options.Flags().Lookup(strings.ToLower(strings.TrimSpace(key)))
		if flag == nil || !hasValue && flag.NoOptDefVal == "" {
			return codes.Invalid.Because("%s cannot have the option %.40q", name, word).Try("see keyplex run --help")
		}
		if err := flag.Value.Set(cmp.Or(value, flag.NoOptDefVal)); err != nil {
			return codes.Invalid.Because("the option %.40q of %s: %v", word, name, err).Try("see keyplex run --help")
		}
	}
	s.form.framing = cmp.Or(s.form.framing, recfile.Exclusive)
	return nil
}

// runStep opens every data set before the program starts, as allocation does.
func (a *app) runStep(ctx context.Context, c *keyplex.Client, argv []string, statements []*statement) (err error) {
	var dds []*job.DD
	for _, s := range statements {
		dds = append(dds, &s.DD)
		if s.options.DD, s.options.Program = s.Name, argv[0]; s.output {
			if s.writer, err = s.form.create(ctx, c, s.dataSets[0], s.options); err != nil {
				return err
			}
			defer s.writer.Abort()
			s.Drain = func(in io.Reader) error { return s.blame(s.form.load(s.writer, in)) }
			continue
		}
		r, err := c.ReadWith(ctx, s.options.OpenOptions, s.dataSets...)
		if err != nil {
			return err
		}
		defer r.Close()
		s.Fill = func(out job.Records) error { return s.blame(s.feed(out, r)) }
	}
	status, err := job.Run(ctx, argv, dds)
	if err != nil {
		return err
	}
	if status != 0 {
		warn("the program ended with status %d, so no data set was changed", status)
		return returnCode(status)
	}
	return a.catalogOutputs(statements)
}

func (s *statement) feed(out job.Records, r *keyplex.Reader) error {
	records, err := s.form.recordWriter(out, r.DataSet.Layout)
	if err != nil {
		return err
	}
	return eachRecord(r.ReadRecord, func(record []byte) error {
		return cmp.Or(records.WriteRecord(record), records.Flush(), out.EndRecord())
	})
}

func (s *statement) blame(err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	return nil
}

// catalogOutputs commits none until all are whole.
func (a *app) catalogOutputs(statements []*statement) error {
	outputs := slices.DeleteFunc(statements, func(s *statement) bool { return !s.output })
	for _, s := range outputs {
		if err := s.writer.Finish(); err != nil {
			return s.blame(err)
		}
	}
	stored := []keyplex.DataSet{}
	for _, s := range outputs {
		if s.Unused {
			warn("the program never opened %s, so %s is left as it was", s.Name, s.dataSets[0])
			continue
		}
		d, err := s.writer.Commit()
		if err != nil {
			for _, d := range stored {
				warn("%s was cataloged before the failure", d.Name)
			}
			return s.blame(err)
		}
		stored = append(stored, d)
	}
	return report(a, map[string][]keyplex.DataSet{"data_sets": stored}, func(w io.Writer) {
		for _, d := range stored {
			fmt.Fprintf(w, "%s has %s, %s.\n", d.Name, contents(d), protection(d))
		}
	})
}
