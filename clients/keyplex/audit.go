package keyplex

import (
	"context"
	"io"
	"iter"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/trail"
)

const followPause = 250 * time.Millisecond

// AuditQuery selects the records that match all that it has.
type AuditQuery struct {
	User   names.ID
	LPAR   names.LPAR
	Action trail.Action
	// Text occurs in the resource or the detail, in either case.
	Text         string
	Refused      bool
	Since, Until time.Time

	// After leaves out the records up to this sequence number.
	After uint64
	// NewestFirst reverses the order, and so rules out After and Follow.
	NewestFirst bool
	// Follow goes on with new records until the context ends.
	Follow bool
}

// Audit yields records of the audit trail.
func (c *Client) Audit(ctx context.Context, q AuditQuery) iter.Seq2[trail.Record, error] {
	return func(yield func(trail.Record, error) bool) {
		if q.NewestFirst && (q.Follow || q.After != 0) {
			yield(trail.Record{}, codes.Invalid.Because("NewestFirst cannot go with After or Follow"))
			return
		}
		request := &api.ListAuditRequest{Cursor: q.After, NewestFirst: q.NewestFirst, Filter: &api.AuditFilter{
			User: string(q.User), Lpar: string(q.LPAR), Action: string(q.Action), Text: q.Text, Refused: q.Refused,
			SinceUnixMicros: unixMicros(q.Since), UntilUnixMicros: unixMicros(q.Until),
		}}
		for ctx := ctx; ; ctx = link.Patient(ctx) {
			page, err := c.link.Audit.ListAudit(ctx, request)
			if err != nil {
				yield(trail.Record{}, err)
				return
			}
			for _, r := range page.GetRecords() {
				if !yield(trail.RecordOf(r), nil) {
					return
				}
			}
			if request.Cursor = page.GetCursor(); page.GetMore() {
				continue
			}
			if !q.Follow {
				return
			}
			select {
			case <-time.After(followPause):
			case <-ctx.Done():
				return
			}
		}
	}
}

func unixMicros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

// ExportAudit writes the records that the cluster keeps, or only those that no
// confirmed export has, in the form that [trail.Verify] checks.
func (c *Client) ExportAudit(ctx context.Context, w io.Writer, onlyNew bool) (trail.Manifest, error) {
	reply, err := c.link.Audit.BeginAuditExport(ctx, &api.BeginAuditExportRequest{OnlyNew: onlyNew})
	if err != nil {
		return trail.Manifest{}, err
	}
	manifest := trail.ManifestOf(reply.GetManifest())
	out, err := trail.NewWriter(w, manifest)
	for cursor := manifest.First - 1; err == nil && !out.Done(); {
		cursor, err = c.exportPage(link.Patient(ctx), out, cursor)
	}
	if err != nil {
		return manifest, err
	}
	return manifest, out.Close()
}

func (c *Client) exportPage(ctx context.Context, out *trail.Writer, cursor uint64) (next uint64, err error) {
	page, err := c.link.Audit.ListAudit(ctx, &api.ListAuditRequest{Cursor: cursor})
	if err == nil && len(page.GetRecords()) == 0 {
		err = codes.Damaged.Because("the cluster has no audit record after %d, and signed that it has", cursor)
	}
	seals := page.GetSeals()
	for _, r := range page.GetRecords() {
		if err != nil || out.Done() {
			break
		}
		err = out.Record(trail.RecordOf(r))
		if err == nil && len(seals) > 0 && seals[0].GetThrough() == r.GetSequence() {
			err, seals = out.Seal(trail.SealOf(seals[0])), seals[1:]
		}
	}
	return page.GetCursor(), err
}

// ConfirmAuditExport tells the cluster that an export is safely stored, so that
// dropping its records is no loss.
func (c *Client) ConfirmAuditExport(ctx context.Context, m trail.Manifest) error {
	_, err := c.link.Audit.ConfirmAuditExport(ctx, &api.ConfirmAuditExportRequest{Through: m.Last, Hash: m.Hash[:]})
	return err
}
