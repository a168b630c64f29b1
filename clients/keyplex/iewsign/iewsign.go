// Package iewsign is IBM's IEWSIGN for libraries in files: it signs load modules,
// unsigns them, and reports on them.
package iewsign

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/clients/internal/libfile"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/pds"
)

// Job is one run of the utility.
type Job struct {
	// Parm is as in JCL, such as "Action=Sign,State=Unsigned".
	Parm string
	// The paths of each DD. Only Include and Exclude may have more than one.
	Infile, Outfile, Include, Exclude []string
	// TapeFile is the library's position if Infile is a tape that has several.
	TapeFile int

	// Merge puts only the modules that were processed into Outfile, beside those
	// it has, as z/OS does. Otherwise it becomes a copy of all of Infile.
	Merge bool
	// BlockSize is Outfile's. Zero keeps the one it would have.
	BlockSize int

	// Signer is called once if there is something to sign.
	Signer func(context.Context) (Signer, error)
	// Certificates, if there are any, have a report verify each signature.
	Certificates []*cert.Certificate
}

// Signer makes signatures in the KDSA format, as a codesign.Signer does.
type Signer interface {
	Certificate() *cert.Certificate
	SignDigests(ctx context.Context, name string, digests [][]byte) ([][]byte, error)
}

// Run does the job. All that goes wrong is in the result's messages. If it stops
// early, or is killed, Outfile is as it was.
func Run(ctx context.Context, job Job) *Result {
	r := &run{Job: job, Result: &Result{Members: []Member{}, Messages: []Message{}, parm: job.Parm, verifying: len(job.Certificates) > 0}}
	if m, ok := errors.AsType[Message](r.steps(ctx)); ok {
		r.add(m)
	}
	return r.Result
}

type run struct {
	Job
	*Result
	in               libfile.File
	warnings, errors int
}

// steps returns the [Message] that ends the run early, or nil.
func (r *run) steps(ctx context.Context) (err error) {
	if r.parameters, err = parseParm(r.Parm, r.verifying); err != nil {
		return err
	}
	r.Action = r.parameters.action
	if r.in, err = r.open("INFILE", r.Infile, r.TapeFile); err != nil {
		return err
	}
	r.Input = summarize(r.Infile[0], r.in)
	var out *pds.Library
	if r.Action != Report {
		if out, err = r.target(); err != nil {
			return err
		}
	}
	modules, err := r.choose()
	if err != nil {
		return err
	}

	var processed []*pds.Member
	switch r.Action {
	case Report:
		return r.report(ctx, modules)
	case Sign:
		processed, err = r.sign(ctx, modules)
	case Unsign:
		for _, m := range modules {
			processed = append(processed, m.Unsigned())
		}
	}
	if err != nil {
		return err
	}
	return r.store(ctx, out, processed)
}

func onePath(dd string, paths []string) (string, error) {
	switch {
	case len(paths) == 0 || paths[0] == "":
		return "", say("IEW6004S", "No file is given for DD %s.", dd).try("give --%s FILE", strings.ToLower(dd))
	case len(paths) > 1:
		return "", say("IEW6017S", "DD %s has %d files, and takes one.", dd, len(paths)).try("run once for each library")
	}
	if _, err := os.Stat(paths[0]); err != nil && strings.Contains(paths[0], "(") && strings.HasSuffix(paths[0], ")") {
		return "", say("IEW6018S", "DD %s names a member, in %s.", dd, paths[0]).try("name the library, and choose members with --include")
	}
	return paths[0], nil
}

func (r *run) open(dd string, paths []string, tapeFile int) (libfile.File, error) {
	path, err := onePath(dd, paths)
	if err != nil {
		return libfile.File{}, err
	}
	f, err := libfile.Read(path, tapeFile)
	switch {
	case errors.Is(err, codes.Invalid):
		return f, because("IEW6006S", err, "DD %s is not a load library", dd)
	case err != nil:
		return f, because("IEW6004S", err, "DD %s cannot be opened", dd)
	case f.Extended:
		return f, say("IEW6006S", "DD %s is a PDSE, and not a PDS with RECFM=U.", dd).
			try("a PDSE holds program objects, which are not signed for Validated Boot; sign the whole file with keyplex sign")
	case f.Format != layout.Undefined:
		return f, say("IEW6006S", "DD %s has RECFM=%s, and a load library has RECFM=U.", dd, f.Format).try("sign the whole file with keyplex sign")
	}
	return f, nil
}

// target returns the library into which processed modules go.
func (r *run) target() (*pds.Library, error) {
	path, err := onePath("OUTFILE", r.Outfile)
	if err != nil {
		return nil, err
	}
	source, _ := os.Stat(r.Infile[0])
	existing, err := os.Stat(path)
	if r.in.Tape != nil && os.SameFile(source, existing) {
		return nil, say("IEW6004S", "DD OUTFILE is the tape that is being read.").try("name a new file, which will be an XMIT file")
	}
	out := *r.in.Library
	switch {
	case r.Merge && (path == "-" || errors.Is(err, fs.ErrNotExist)):
		out.Members = nil
	case r.Merge:
		f, err := r.open("OUTFILE", r.Outfile, 0)
		if err != nil {
			return nil, err
		}
		if out = *f.Library; f.Tape != nil {
			return nil, say("IEW6006S", "DD OUTFILE is a tape.").try("name an XMIT file")
		}
	}
	if r.BlockSize != 0 {
		if r.BlockSize < out.BlockSize && out.BlockSize > r.in.BlockSize {
			return nil, say("IEW6029S", "DD OUTFILE has the block size %d, which cannot be lowered.", out.BlockSize).try("leave --blksize out")
		}
		out.BlockSize = r.BlockSize
	}
	least := max(r.in.BlockSize, loadmod.MaxSigningRecord)
	switch {
	case out.BlockSize < r.in.BlockSize || out.BlockSize > layout.MaxBlock:
		return nil, say("IEW6029S", "The block size of DD OUTFILE, %d, must be from INFILE's, %d, to %d.", out.BlockSize, r.in.BlockSize, layout.MaxBlock).
			try("give --blksize %d", least)
	case out.BlockSize < least:
		return nil, say("IEW6030S", "The block size of DD OUTFILE, %d, must be at least %d.", out.BlockSize, least).try("give --blksize %d", least)
	}
	return &out, nil
}

// store replaces whatever has a name of the processed modules, and writes the library.
func (r *run) store(ctx context.Context, out *pds.Library, processed []*pds.Member) error {
	taken := map[pds.Name]bool{}
	for _, m := range processed {
		for _, e := range m.Entries {
			taken[e.Name] = true
		}
	}
	members := slices.Clone(processed)
	for _, m := range out.Members {
		// Like STOW, this can leave an alias of a module that was replaced.
		if entries := slices.DeleteFunc(slices.Clone(m.Entries), func(e pds.Entry) bool { return taken[e.Name] }); len(entries) > 0 {
			members = append(members, &pds.Member{Entries: entries, Blocks: m.Blocks})
		}
	}
	slices.SortFunc(members, func(a, b *pds.Member) int { return a.Name().Compare(b.Name()) })
	out.Members = members

	err := ctx.Err()
	if err == nil {
		err = libfile.Write(r.Outfile[0], out)
	}
	if err != nil {
		return because("IEW6019S", err, "DD OUTFILE was not written")
	}
	r.Output = summarize(r.Outfile[0], libfile.File{Library: out})
	for _, m := range processed {
		r.record(describe(loadmod.Of(m)))
	}
	slices.SortFunc(r.Members, func(a, b Member) int { return a.Name.Compare(b.Name) })
	return nil
}

// inBatches runs work on parts of n items, with enough at once to keep every
// core hashing while some wait for the cluster.
func inBatches(ctx context.Context, n int, work func(ctx context.Context, from, to int) error) error {
	workers := 2 * runtime.GOMAXPROCS(0)
	size := min(max(n/(4*workers), 16), 256)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for from := 0; from < n; from += size {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return work(ctx, from, min(from+size, n))
		})
	}
	return group.Wait()
}
