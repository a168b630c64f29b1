package keyplex

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/keyplex/keyplex/protocol/cds"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// ArchivedCopy is what the inventory says of a migration, a backup or a dump.
type ArchivedCopy struct {
	Name names.DataSet `json:"name"`
	Kind Kept          `json:"kind"`
	// Version is zero for a migration.
	Version    int          `json:"version"`
	Volume     names.Volume `json:"volume"`
	FromVolume names.Volume `json:"from_volume"`
	// Path is its file, its tape image, or the data set that holds the dump.
	Path string `json:"path"`
	// TapeFile is its number on the image, or zero.
	TapeFile      int       `json:"tape_file"`
	Bytes         int64     `json:"bytes"`
	StoredBytes   int64     `json:"stored_bytes"`
	Written       time.Time `json:"written"`
	Made          time.Time `json:"made"`
	Retained      time.Time `json:"retained,omitzero"`
	TimesMigrated int       `json:"times_migrated,omitempty"`

	Encrypted bool `json:"encrypted"`
	// Recorded says that the inventory was to have the encryption information.
	// KeyLabel is empty, and Cell all X'FF', unless it does.
	Recorded bool           `json:"encryption_recorded"`
	KeyLabel names.KeyLabel `json:"key_label"`
	Cell     Hex            `json:"encrypta"`
}

func (c *Client) copyOf(m *api.Copy, recorded []byte) ArchivedCopy {
	d := c.dataSetOf(m.GetDataSet())
	var cell encrypta.Cell
	if m.GetEncryptionRecorded() {
		cell, _ = encrypta.Parse(recorded) // an MCDX record may be missing
	}
	found := ArchivedCopy{
		Name: d.Name, Kind: BackedUp, Version: int(m.GetVersion()), Volume: d.Volume, FromVolume: names.Volume(m.GetFromVolume()),
		Path: cmp.Or(m.GetMedium().GetTape(), m.GetMedium().GetDataSet(), d.Path), TapeFile: int(m.GetMedium().GetFile()),
		Bytes: d.Bytes, StoredBytes: d.StoredBytes, Written: d.Written, Made: timeOf(m.GetMade()), Retained: timeOf(m.GetRetained()),
		TimesMigrated: int(m.GetTimesMigrated()), Encrypted: d.Encrypted, Recorded: m.GetEncryptionRecorded(), KeyLabel: cell.KeyLabel, Cell: cell.Bytes(),
	}
	if found.Version == 0 {
		found.Kind = Migrated
	} else if m.GetDump() {
		found.Kind = Dumped
	}
	return found
}

// VersionName returns the name of a backup version, in DFSMShsm's manner.
func (c ArchivedCopy) VersionName() names.DataSet {
	made, qualifiers := c.Made.UTC(), strings.Split(string(c.Name), ".")
	return names.DataSet(fmt.Sprintf("DFHSM.BACK.T%s.%s.%c%d%03d", made.Format("050415"),
		strings.Join(qualifiers[:min(2, len(qualifiers))], "."), 'A'+c.Version%26, made.Year()%10, made.YearDay()))
}

// Copies yields, by name and version, the copies of the data sets whose names
// start with prefix. A name with a blank after it selects that one alone.
func (a Archive) Copies(ctx context.Context, prefix string) iter.Seq2[ArchivedCopy, error] {
	return paged(func(token string) (page []ArchivedCopy, _ string, _ error) {
		reply, err := a.c.link.DataSets.ListCopies(ctx, &api.ListCopiesRequest{Prefix: prefix, PageToken: token})
		extensions := map[string][]byte{}
		for _, x := range reply.GetExtensions() {
			extensions[x.GetName()] = x.GetEncrypta()
		}
		for _, m := range reply.GetCopies() {
			if d := m.GetDataSet(); m.GetVersion() != 0 {
				page = append(page, a.c.copyOf(m, d.GetEncrypta()))
			} else if !m.GetRecalled() {
				page = append(page, a.c.copyOf(m, extensions[d.GetName()]))
			}
		}
		return page, reply.GetNextPageToken(), err
	})
}

// Delete deletes a backup version or forgets a dump. A tape stays as it is.
func (a Archive) Delete(ctx context.Context, name names.DataSet, version uint32) error {
	reply, err := a.c.link.DataSets.DeleteCopy(ctx, &api.DeleteCopyRequest{Name: string(name), Version: version})
	a.c.removeFiles(names.Fold(string(name)), reply.GetObsolete())
	return err
}

// ArchiveSettings apply to the copies that are made from now on.
type ArchiveSettings struct {
	// Versions is how many backups of a data set are kept: at first, two.
	Versions *uint32 `json:"versions"`
	// RecordEncryption is MCVTFENC, which is on at first.
	RecordEncryption *bool `json:"record_encryption"`
}

// Configure changes the settings that are not nil, and returns all.
func (a Archive) Configure(ctx context.Context, s ArchiveSettings) (ArchiveSettings, error) {
	reply, err := a.c.link.DataSets.ConfigureArchive(ctx, &api.ConfigureArchiveRequest{Settings: &api.ArchiveSettings{Versions: s.Versions, RecordEncryption: s.RecordEncryption}})
	return ArchiveSettings{new(reply.GetSettings().GetVersions()), new(reply.GetSettings().GetRecordEncryption())}, err
}

// Fix is what FIXCDS does to the records of a migration.
type Fix int32

// The fixes.
const (
	DisplayRecords = Fix(api.Fix_FIX_UNSPECIFIED)
	DeleteMCD      = Fix(api.Fix_FIX_DELETE_MIGRATION)
	CreateMCDX     = Fix(api.Fix_FIX_CREATE_EXTENSION)
	DeleteMCDX     = Fix(api.Fix_FIX_DELETE_EXTENSION)
)

// FixCDS returns a data set's records in IBM's layouts, one that it deleted
// included. One that does not exist is nil. The label is for an MCDX that has no MCD.
func (a Archive) FixCDS(ctx context.Context, name names.DataSet, fix Fix, label names.KeyLabel) (mcd, mcdx Hex, _ error) {
	reply, err := a.c.link.DataSets.FixInventory(ctx, &api.FixInventoryRequest{Name: string(name), Fix: api.Fix(fix), KeyLabel: string(label)})
	if m := reply.GetMigration(); m != nil {
		mcd = cds.MCD(names.DataSet(m.GetDataSet().GetName()), timeOf(m.GetMade()), m.GetEncryptionRecorded())
	}
	if x := reply.GetExtension(); x != nil {
		var cell encrypta.Cell
		cell, err = encrypta.Parse(x.GetEncrypta())
		mcdx = cds.MCDX(names.DataSet(x.GetName()), timeOf(x.GetMade()), cell)
	}
	return mcd, mcdx, err
}

// Finding is an error that an audit of the inventory found.
type Finding struct {
	// Error is 31 for a missing MCDX record, and 32 for one that has no MCD.
	Error int           `json:"error"`
	Name  names.DataSet `json:"name"`
	Fixed bool          `json:"fixed"`
}

// Audit checks the records of migrations. Error 32 is looked for only if the prefix
// is empty, and is the one that fix can mend.
func (a Archive) Audit(ctx context.Context, prefix string, fix bool) iter.Seq2[Finding, error] {
	return paged(func(token string) ([]Finding, string, error) {
		reply, err := a.c.link.DataSets.AuditInventory(ctx, &api.AuditInventoryRequest{Prefix: prefix, Fix: fix, PageToken: token})
		return append(
			convert(reply.GetWithoutExtension(), func(name string) Finding { return Finding{31, names.DataSet(name), false} }),
			convert(reply.GetExtraneous(), func(name string) Finding { return Finding{32, names.DataSet(name), fix} })...,
		), reply.GetNextPageToken(), err
	})
}
