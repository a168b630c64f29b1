package system

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// An archiveStage has STORAGE, who administers storage and may use every key
// whose label starts with OPEN.
type archiveStage struct {
	*stage
	profile string
	storage *keyplex.Client
	archive keyplex.Archive
}

func TestArchive(t *testing.T) {
	t.Parallel()
	shared := newStage(t, rig.Options{Nodes: 1})
	profile := shared.enroll("STORAGE")
	shared.must(errOf(shared.Admin.RACF(shared.ctx, `
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.ENCRYPT UACC(READ)
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.SEQ.ENCRYPT
RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.TAPE.ENCRYPT
RDEFINE FACILITY STGADMIN.A*
PERMIT STGADMIN.A* CLASS(FACILITY) ID(STORAGE ADMIN) ACCESS(READ)
RDEFINE CSFKEYS OPEN.* UACC(READ)`)))
	storage := shared.connect(profile)
	for name, test := range map[string]func(archiveStage){
		"without the key": movesWithoutTheKey,
		"failures":        failuresLeaveOneCopy,
		"kills":           killsLeaveOneCopy,
		"physical copies": physicalCopiesKeepAttributes,
		"inventory":       inventoryIsAudited,
		"rotation":        keysAreRetired,
	} {
		t.Run(name, func(t *testing.T) {
			test(archiveStage{&stage{shared.Cluster, t, t.Context(), t.TempDir()}, profile, storage, storage.Archive()})
		})
	}
}

func (s archiveStage) needs(label names.KeyLabel, want ...string) {
	s.t.Helper()
	var got []string
	for d, err := range s.Admin.KeyDependents(s.ctx, label) {
		s.must(err)
		got = append(got, fmt.Sprint(d.Name, " ", d.Kind, " ", d.Version))
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("%s is needed by %q, want %q", label, got, want)
	}
}

// says runs a command, and checks its exit status and what it prints.
func (s archiveStage) says(profile, command string, status int, phrases ...string) {
	s.t.Helper()
	cmd := rig.Command(s.ctx, programs.Client, append(strings.Fields(command), "--profile", profile)...)
	out, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || slices.ContainsFunc(phrases, func(p string) bool { return !bytes.Contains(out, []byte(p)) }) {
		s.t.Fatalf("%s: %v, want status %d and %q:\n%s", command, cmd.ProcessState, status, phrases, out)
	}
}

func (s archiveStage) files(name names.DataSet, want int) {
	s.t.Helper()
	if found := s.filesOf(name); len(found) != want {
		s.t.Fatalf("the files of %s are %q, want %d", name, found, want)
	}
}

func (s archiveStage) filesOf(name names.DataSet) []string {
	found, _ := filepath.Glob(filepath.Join(filepath.Dir(s.Profile()), "volumes", "*", string(name)+".*"))
	return found
}

var overwrite = keyplex.RestoreOptions{Replace: true}

func movesWithoutTheKey(s archiveStage) {
	const name = "ADMIN.PAY"
	content, onTape := noise(1, 700_000), keyplex.Shelf{Tape: filepath.Join(s.dir, "ML2001.aws")}
	s.store(name, keyplex.ProtectDaemon, content)
	s.refused(errOf(s.storage.Get(s.ctx, name, io.Discard)), codes.NoDataSetAuthority)
	s.refused(errOf(s.connect(s.enroll("NOBODY")).Archive().Migrate(s.ctx, name, onTape)), codes.Denied, "STGADMIN.ARC.MIGRATE")

	s.must(errOf(s.archive.Backup(s.ctx, name, onTape, 30)))
	s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
	s.files(name, 1)
	s.must(errOf(s.archive.Recall(s.ctx, name, keyplex.RestoreOptions{})))
	s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
	s.must(errOf(s.archive.Migrate(s.ctx, name, onTape)))
	s.files(name, 0)
	if d, err := s.Admin.DataSet(s.ctx, name); err != nil || d.Path != "" || d.Volume != "ML2001" {
		s.t.Fatalf("on tape it is %+v, %v", d, err)
	}
	s.needs(name, "ADMIN.PAY migrated 0", "ADMIN.PAY backup 1")
	s.refused(errOf(s.Admin.DeleteKey(s.ctx, name, 0)), codes.InUse, "ADMIN.PAY (migrated), ADMIN.PAY (backup version 1)")
	s.must(errOf(s.ChangeMasterKey(s.ctx)))
	var readers errgroup.Group // which all find it migrated
	for range 4 {
		readers.Go(func() error { return errOf(s.Admin.Get(s.ctx, name, io.Discard)) })
	}
	s.must(readers.Wait())
	s.expect(s.Admin, name, content)

	s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
	s.put(name, []byte("and some more of it"), keyplex.WriteOptions{Append: true})
	for range 3 {
		s.must(errOf(s.archive.Backup(s.ctx, name, keyplex.Shelf{}, 0)))
	}
	s.needs(name, "ADMIN.PAY disk 0", "ADMIN.PAY backup 1", "ADMIN.PAY backup 3", "ADMIN.PAY backup 4")
	s.files(name, 3)
	s.refused(errOf(s.archive.Recover(s.ctx, name, 1, keyplex.RestoreOptions{})), codes.Exists)
	s.must(errOf(s.archive.Recover(s.ctx, name, 1, overwrite)))
	s.expect(s.Admin, name, content)
	s.must(s.Admin.DeleteDataSet(s.ctx, name))
	s.must(errOf(s.archive.Recover(s.ctx, name, 0, keyplex.RestoreOptions{})))
	s.expect(s.Admin, name, append(content, "and some more of it"...))
}

func failuresLeaveOneCopy(s archiveStage) {
	const name = "ADMIN.FRAIL"
	content := noise(2, 300_000)
	stored := s.store(name, keyplex.ProtectAgent, content)
	damaged := func(path string, try func() error) {
		sound := s.read(path)
		flipped := bytes.Clone(sound)
		flipped[len(sound)/2] ^= 1
		for _, bad := range [][]byte{flipped, sound[:len(sound)-1]} {
			s.must(os.WriteFile(path, bad, 0o600))
			s.refused(try(), codes.Damaged, "nothing was changed")
			s.files(name, 1)
		}
		s.must(os.WriteFile(path, sound, 0o600))
	}
	damaged(stored.Path, func() error { return errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})) })

	full := rig.Command(s.ctx, "bash", "-c", `ulimit -f 64; exec "$0" archive migrate "$1" --profile "$2"`, programs.Client, name, s.profile)
	if out, err := full.CombinedOutput(); err == nil || !bytes.Contains(out, []byte("free some space")) {
		s.t.Fatalf("a migration to a full volume: %v: %s", err, out)
	}
	s.files(name, 1)

	// An agent that dies before its commit leaves a part of its target, and a hold that lapses.
	begun := s.post(s.profile, api.DataSetServiceBeginMoveProcedure, `{"name": "ADMIN.FRAIL", "operation": "OPERATION_MIGRATE", "hold": "7"}`)
	var reply api.BeginMoveResponse
	s.must(protojson.Unmarshal([]byte(begun), &reply))
	s.must(os.WriteFile(filepath.Join(stored.Path, "../../ML1001", fmt.Sprintf("%s.%016x", name, reply.GetTarget().GetLocation().GetGeneration())), nil, 0o600))
	s.post(s.profile, api.DataSetServiceReleaseHoldProcedure, `{"name": "ADMIN.FRAIL", "hold": "7"}`)
	if late := s.post(s.profile, api.DataSetServiceCommitMoveProcedure, `{"name": "ADMIN.FRAIL", "hold": "7"}`); !strings.Contains(late, "lapsed") {
		s.t.Fatalf("a commit without its hold got %s", late)
	}
	s.expect(s.Admin, name, content)

	made, err := s.archive.Migrate(s.ctx, name, keyplex.Shelf{})
	s.must(err)
	damaged(made.Path, func() error { return errOf(s.Admin.Get(s.ctx, name, io.Discard)) })
	// One that dies after its commit leaves its source.
	s.must(os.WriteFile(stored.Path, nil, 0o600))
	s.expect(s.Admin, name, content)
	s.files(name, 1)
}

func killsLeaveOneCopy(s archiveStage) {
	const name = "ADMIN.KILLED"
	content := noise(6, 32<<20)
	s.store(name, keyplex.ProtectAgent, content)
	// kill strikes as soon as the target is there, and reports whether that was before the end.
	kill := func(verb string) bool {
		cmd := rig.Command(s.ctx, programs.Client, "archive", verb, name, "--profile", s.profile)
		s.must(cmd.Start())
		ended := make(chan bool, 1)
		go func() { ended <- cmd.Wait() == nil }()
		for len(s.filesOf(name)) < 2 && len(ended) == 0 {
			time.Sleep(100 * time.Microsecond)
		}
		_ = cmd.Process.Kill() // it may have ended
		<-ended
		return len(s.filesOf(name)) == 2
	}
	for _, verb := range []string{"migrate", "recall"} {
		s.eventually(func() error {
			if verb == "recall" {
				s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
			}
			struck := kill(verb)
			if s.expect(s.Admin, name, content); !struck {
				return fmt.Errorf("no kill came in the middle of a %s", verb)
			}
			return nil
		})
	}
	s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
	s.files(name, 1)
}

func physicalCopiesKeepAttributes(s archiveStage) {
	const name = "OPEN.K"
	content, own := noise(3, 50_000), s.Admin.Archive()
	s.must(errOf(s.Admin.GenerateKey(s.ctx, name, "")))
	source := s.put("ADMIN.SRC", content, keyplex.WriteOptions{Key: name})
	s.put("ADMIN.CLEAR", content, keyplex.WriteOptions{})
	s.refused(errOf(own.Copy(s.ctx, "ADMIN.SRC", keyplex.RestoreOptions{As: "ADMIN.CLEAR", Replace: true})), codes.Invalid, "no usable target")
	s.store("ADMIN.TWIN", "", []byte("under another key"))
	twin, err := own.Copy(s.ctx, "ADMIN.SRC", keyplex.RestoreOptions{As: "ADMIN.TWIN", Replace: true})
	if s.must(err); !bytes.Equal(twin.Cell, source.Cell) {
		s.t.Fatalf("the copy has the cell %s", twin.Cell)
	}

	s.refused(errOf(s.archive.Dump(s.ctx, "ADMIN.SRC", "STORAGE.DUMP", keyplex.WriteOptions{Key: name, Type: layout.Large})), codes.DumpEncryptable)
	s.must(errOf(s.archive.Dump(s.ctx, "ADMIN.SRC", "STORAGE.DUMP", keyplex.WriteOptions{Key: name, Type: layout.Extended})))
	s.must(errOf(s.archive.Backup(s.ctx, "ADMIN.SRC", keyplex.Shelf{}, 0)))
	// STORAGE may use this key, so only the name stands between it and the data.
	mine := keyplex.RestoreOptions{As: "STORAGE.MINE"}
	s.refused(errOf(s.archive.Copy(s.ctx, "ADMIN.SRC", mine)), codes.NoDataSetAuthority)
	s.refused(errOf(s.archive.Recover(s.ctx, "ADMIN.SRC", 0, mine)), codes.NoDataSetAuthority)
	s.refused(errOf(s.archive.Restore(s.ctx, "STORAGE.DUMP", mine)), codes.NoDataSetAuthority)
	s.refused(errOf(s.archive.Recall(s.ctx, "ADMIN.SRC", mine)), codes.Invalid, "another name")

	if grown := s.put("ADMIN.SRC", content, keyplex.WriteOptions{Append: true}); bytes.Equal(grown.Cell, twin.Cell) {
		s.t.Fatal("a data set grew under a cell that its copy shares")
	}
	s.expect(s.Admin, "ADMIN.TWIN", content)
	s.must(errOf(s.archive.Restore(s.ctx, "STORAGE.DUMP", overwrite)))
	s.must(s.Admin.DeleteDataSet(s.ctx, "ADMIN.TWIN"))
	s.expect(s.Admin, "ADMIN.SRC", content)

	s.must(errOf(s.Admin.RACF(s.ctx, "ADDGROUP DFHSM\nADDSD 'DFHSM.**' DFP(DATAKEY(OPEN.K))")))
	s.refused(errOf(s.archive.Migrate(s.ctx, "ADMIN.SRC", keyplex.Shelf{Tape: filepath.Join(s.dir, "t.aws")})), codes.Invalid, "archive tapes cannot be")
	s.must(errOf(s.Admin.RACF(s.ctx, "DELDSD 'DFHSM.**'")))
}

func inventoryIsAudited(s archiveStage) {
	const name = "ADMIN.AUDITED"
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "@SUM", "")))
	s.put(name, noise(4, 100), keyplex.WriteOptions{Key: "@SUM"})
	s.must(errOf(s.archive.Backup(s.ctx, name, keyplex.Shelf{}, 0)))
	s.says(s.profile, "archive migrate "+name, 0, "to ML1001")
	s.says(s.profile, "archive list --format printer "+name, 0, "ENCRYPTION TYPE = '0100'X KEYLABEL = @SUM", "VERSIONS = 0000000001")
	s.says(s.profile, "archive dcollect - --format csv", 0, ",true,'@SUM\n")
	s.says(s.profile, "archive dcollect -", 0, "\x01\xc4\x00\x00\x01\xc0", "\x01\x48\x00\x00\x01\x44")
	fix := func(f keyplex.Fix) error {
		_, _, err := s.archive.FixCDS(s.ctx, name, f, "")
		return err
	}
	s.refused(fix(keyplex.DeleteMCD), codes.InUse)
	s.must(fix(keyplex.DeleteMCDX))
	s.says(s.profile, "archive audit --fix", 4, "*ERR 31 ADMIN.AUDITED HAS NO MIGRATED DATA SET RECORD EXTENSION")
	s.says(s.profile, "archive dcollect - --format json", 12, "IDC21804I", `"encryption_recorded": true`)
	s.says(s.profile, "archive fixcds 3 --create --key @sum "+name, 0, "+0000  01 00 7C E2 E4 D4 40")

	s.must(errOf(s.archive.Recall(s.ctx, name, keyplex.RestoreOptions{})))
	s.must(fix(keyplex.DeleteMCD))
	for f, err := range s.archive.Audit(s.ctx, "ADMIN.", true) {
		s.t.Fatalf("a limited audit found %v, %v", f, err)
	}
	s.says(s.profile, "archive audit --fix", 0, "*ERR 32 ADMIN.AUDITED - EXTRANEOUS", "found: 1")
	s.refused(fix(keyplex.DeleteMCDX), codes.NotFound)

	s.must(errOf(s.archive.Configure(s.ctx, keyplex.ArchiveSettings{RecordEncryption: new(false)})))
	s.must(errOf(s.archive.Migrate(s.ctx, name, keyplex.Shelf{})))
	s.says(s.profile, "archive list --format terminal "+name, 0, "TYPE=*******\nKEYLABEL=\n", "KEYLABEL=@SUM")
	s.needs("@SUM", "ADMIN.AUDITED migrated 0", "ADMIN.AUDITED backup 1")
	s.must(errOf(s.archive.Configure(s.ctx, keyplex.ArchiveSettings{RecordEncryption: new(true)})))
}

func keysAreRetired(s archiveStage) {
	const old = "ADMIN.OLD"
	content := noise(5, 1000)
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "BRIEF", "")))
	s.must(errOf(s.Admin.DeleteKey(s.ctx, "BRIEF", time.Millisecond)))
	s.store(old, "", content)
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "NEW", "")))
	s.must(errOf(s.Admin.RACF(s.ctx, "ADDSD 'ADMIN.ROT.**' UACC(ALTER) DFP(DATAKEY(ADMIN.OLD))")))
	s.must(errOf(s.Admin.DefineDataClass(s.ctx, keyplex.DataClass{Name: "ROT", Key: old})))
	lost := s.put("ADMIN.ROT.LOST", content, keyplex.WriteOptions{})
	s.put("ADMIN.ROT.COLD", content, keyplex.WriteOptions{})
	s.must(errOf(s.archive.Migrate(s.ctx, "ADMIN.ROT.COLD", keyplex.Shelf{})))

	s.must(os.Rename(lost.Path, lost.Path+".away"))
	r, err := s.Admin.RotateKey(s.ctx, old, "NEW", nil)
	if s.refused(err, codes.InUse, "ADMIN.ROT.LOST"); len(r.Profiles) != 1 || len(r.DataClasses) != 1 || len(r.Reencrypted) != 1 || r.Archived {
		s.t.Fatalf("the first rotation did %+v", r)
	}
	s.must(os.Rename(lost.Path+".away", lost.Path))
	s.says(s.Profile(), "key rotate admin.old new", 0, "re-encrypted 1 data set", "ADMIN.ROT.COLD  migrated", "is archived")
	s.says(s.Profile(), "ds list admin.rot.cold", 0, "(migrated)")
	s.needs("NEW", "ADMIN.OLD disk 0", "ADMIN.ROT.LOST disk 0")
	s.expect(s.Admin, lost.Name, content)

	s.refused(errOf(s.Admin.Get(s.ctx, "ADMIN.ROT.COLD", io.Discard)), codes.KeyArchived)
	s.must(errOf(s.archive.Recall(s.ctx, "ADMIN.ROT.COLD", keyplex.RestoreOptions{})))
	s.refused(errOf(s.Admin.RotateKey(s.ctx, old, "NEW", nil)), codes.KeyArchived)
	s.must(errOf(s.Admin.RACF(s.ctx, "RDEFINE XFACILIT CSF.KDS.KEY.ARCHIVE.USE")))
	s.put("ADMIN.ROT.COLD", []byte{}, keyplex.WriteOptions{Append: true})
	s.must(errOf(s.Admin.RACF(s.ctx, "RDEFINE XFACILIT CSF.KDS.KEY.ARCHIVE.DATA.DECRYPT")))
	s.expect(s.Admin, "ADMIN.ROT.COLD", content)
	s.says(s.Profile(), "smf list --json", 0, `"archived_key": true`)
	write := func() error {
		return errOf(s.Admin.Put(s.ctx, "ADMIN.LATE", bytes.NewReader(content), keyplex.WriteOptions{Key: old}))
	}
	s.refused(write(), codes.KeyDecryptsOnly)
	s.refused(errOf(s.Admin.Create(s.ctx, "ADMIN.ROT.COLD", keyplex.WriteOptions{Append: true})), codes.KeyDecryptsOnly)
	s.says(s.Profile(), "key usage admin.old", 0, "ADMIN.ROT.COLD  disk", "Last used: 2")

	s.must(s.Admin.DeleteDataSet(s.ctx, "ADMIN.ROT.COLD"))
	s.must(errOf(s.Admin.UnarchiveKey(s.ctx, old)))
	s.must(errOf(s.Admin.DeleteKey(s.ctx, old, 0)))
	s.refused(write(), codes.KeyMissing, "is deleted")
	s.refused(errOf(s.Admin.GenerateKey(s.ctx, old, "")), codes.Exists, "waits")
	s.eventually(func() error { return errOf(s.Admin.GenerateKey(s.ctx, "BRIEF", "")) })
	s.must(errOf(s.Admin.UndeleteKey(s.ctx, old)))
	s.must(write())
}
