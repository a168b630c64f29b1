package main

import (
	"bufio"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/trail"
)

func (a *app) auditCommand() *cobra.Command {
	return group("audit", "Read, export and verify the audit trail", a.auditList(), a.auditExport(), a.auditVerify())
}

func (a *app) auditList() *cobra.Command {
	var (
		query keyplex.AuditQuery
		last  uint
	)
	cmd := a.connected("list", "Show what was done and refused", "keyplex audit list --last 20\nkeyplex audit list --user BOB --refused --since 2h --follow",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			if last > 0 {
				var err error
				if query.After, err = beforeLast(ctx, c, query, last); err != nil {
					return err
				}
			}
			return a.printAudit(c.Audit(ctx, query), query.Follow)
		})
	wordFlag(cmd, &query.User, "user", "only this `user`'s")
	wordFlag(cmd, &query.LPAR, "lpar", "only from this `LPAR`")
	wordFlag(cmd, &query.Action, "action", "only this `action`, such as OpenRead")
	cmd.Flags().StringVar(&query.Text, "text", "", "only those whose resource or detail holds this `text`")
	cmd.Flags().BoolVar(&query.Refused, "refused", false, "only refusals")
	timeFlag(cmd, &query.Since, "since", "only from this `time`: a date, a date and time, or a span such as 2h ago")
	timeFlag(cmd, &query.Until, "until", "only before this `time`")
	cmd.Flags().UintVar(&last, "last", 0, "only the latest `N`")
	cmd.Flags().BoolVarP(&query.Follow, "follow", "f", false, "go on with new records; with --json, as one object on each line")
	return cmd
}

// beforeLast returns the sequence number after which the last n records of a query lie.
func beforeLast(ctx context.Context, c *keyplex.Client, q keyplex.AuditQuery, n uint) (uint64, error) {
	q.NewestFirst, q.Follow = true, false
	for r, err := range c.Audit(ctx, q) {
		if n--; n == 0 || err != nil {
			return r.Sequence - 1, err
		}
	}
	return 0, nil
}

// printAudit writes each record as it comes, since there may be millions.
func (a *app) printAudit(records iter.Seq2[trail.Record, error], follow bool) error {
	out := bufio.NewWriter(os.Stdout)
	defer out.Flush()
	opening, between, closing := fmt.Sprintf("%-8s %-19s %-8s %-8s %-20s %-10s %s\n", "NUMBER", "TIME", "USER", "LPAR", "ACTION", "OUTCOME", "ABOUT"), "", ""
	switch {
	case a.json && follow:
		opening = ""
	case a.json:
		opening, between, closing = "{\"records\": [\n", ",", "]}\n"
	}
	for r, err := range records {
		if err != nil {
			return err
		}
		if fmt.Fprint(out, opening); a.json {
			_ = json.NewEncoder(out).Encode(r) // the flush has the error
		} else {
			fmt.Fprintln(out, auditLine(r))
		}
		a.reported, opening = true, between
		if follow {
			if err := out.Flush(); err != nil {
				return err
			}
		}
	}
	if !a.reported {
		fmt.Fprint(out, opening)
	}
	fmt.Fprint(out, closing)
	return out.Flush()
}

func auditLine(r trail.Record) string {
	who, where := string(r.User), string(r.LPAR)
	if r.User == "" {
		who, where = "-", string(r.Node)
	}
	about := slices.DeleteFunc([]string{r.Resource, r.Detail}, func(s string) bool { return s == "" })
	return printable(fmt.Sprintf("%-8d %s %-8s %-8s %-20s %-10s %s", r.Sequence, r.Time.Local().Format(time.DateTime), who, where, r.Action, r.Outcome, joined(about)))
}

func (a *app) auditExport() *cobra.Command {
	var onlyNew bool
	cmd := a.connected("export FILE", "Write the trail to a file that can be verified anywhere", "keyplex audit export --new audit-2026-12.jsonl",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			a.reported = args[0] == "-"
			// An earlier export may be the only copy of its records.
			if info, err := os.Stat(args[0]); err == nil && info.Mode().IsRegular() {
				return output.Explain(args[0], os.ErrExist)
			}
			out, err := output.Create(args[0])
			if err != nil {
				return err
			}
			defer out.Close()
			m, err := c.ExportAudit(ctx, out, onlyNew)
			if err != nil {
				return err
			}
			if err := out.Commit(); err != nil {
				return err
			}
			if out.IsFile() { // a pipe's reader may yet lose it
				if err := c.ConfirmAuditExport(ctx, m); err != nil {
					return err
				}
			}
			return say(a, map[string]uint64{"first": m.First, "last": m.Last}, "Wrote records %d to %d.", m.First, m.Last)
		})
	cmd.Flags().BoolVar(&onlyNew, "new", false, "leave out the records that have been exported to a file before")
	return cmd
}

type verifiedExport struct {
	File string `json:"file"`
	*trail.Report
}

func (a *app) auditVerify() *cobra.Command {
	var fingerprint string
	cmd := leaf("verify FILE...", "Find edited, removed and reordered records in exports, without the cluster",
		"keyplex audit verify audit-*.jsonl", func(_ context.Context, args []string) error {
			cluster, err := a.trustedCluster(fingerprint)
			if err != nil {
				return err
			}
			var exports []verifiedExport
			var reports []*trail.Report
			for _, path := range args {
				r, err := verifyExport(path, cluster)
				if err != nil {
					return err
				}
				exports, reports = append(exports, verifiedExport{path, r}), append(reports, r)
			}
			trail.Join(reports)
			if err := report(a, map[string][]verifiedExport{"exports": exports}, func(w io.Writer) { printExports(w, exports) }); err != nil {
				return err
			}
			if slices.ContainsFunc(reports, func(r *trail.Report) bool { return len(r.Findings) > 0 }) {
				return codes.Damaged.Because("the audit trail is not whole").Try("compare it with another copy, or with a new export")
			}
			return nil
		})
	cmd.Flags().StringVar(&fingerprint, "fingerprint", "", "the cluster's fingerprint in `hex`, from keyplex status --json (default: that of the profile)")
	return cmd
}

func (a *app) trustedCluster(fingerprint string) (f identity.Fingerprint, err error) {
	if fingerprint == "" {
		client, err := keyplex.Open(a.config)
		if err != nil {
			return f, codes.Invalid.Because("it is not known which cluster to trust: %v", err).Try("give --fingerprint, or a profile")
		}
		defer client.Close()
		return client.Fingerprint(), nil
	}
	b, err := hex.DecodeString(fingerprint)
	if err != nil || len(b) != len(f) {
		return f, codes.Invalid.Because("a fingerprint is %d hex digits", 2*len(f)).Try("see keyplex status --json")
	}
	return identity.Fingerprint(b), nil
}

func verifyExport(path string, cluster identity.Fingerprint) (*trail.Report, error) {
	file, _, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	r, err := trail.Verify(file, cluster)
	if refusal, ok := codes.From(err); ok {
		refusal.Cause = path + ": " + refusal.Cause
	}
	return r, err
}

func printExports(w io.Writer, exports []verifiedExport) {
	for _, e := range exports {
		if len(e.Findings) == 0 {
			fmt.Fprintf(w, "%s: records %d to %d are intact, under %d seals.\n", printable(e.File), e.First, e.Last, e.Seals)
		}
		for _, f := range e.Findings {
			fmt.Fprintf(w, "%s:%d: %s\n", printable(e.File), max(f.Line, 1), f.Problem)
		}
	}
}
