package system

import (
	"bytes"
	"context"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/bench/internal/workload"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/trail"
)

func (s *stage) audit(q keyplex.AuditQuery) (records []trail.Record) {
	s.t.Helper()
	for r, err := range s.Admin.Audit(s.ctx, q) {
		s.must(err)
		records = append(records, r)
	}
	return records
}

func (s *stage) exportAudit(c *keyplex.Client, onlyNew bool) (*trail.Report, trail.Manifest, []byte) {
	s.t.Helper()
	var file bytes.Buffer
	manifest, err := c.ExportAudit(s.ctx, &file, onlyNew)
	s.must(err)
	report, err := trail.Verify(bytes.NewReader(file.Bytes()), c.Fingerprint())
	s.must(err)
	return report, manifest, file.Bytes()
}

func TestAuditTrail(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	leader, followers := s.roles()
	material := noise(7, 32)
	s.must(errOf(s.through(followers[0]).ImportKey(s.ctx, "WATCHED", material, keyplex.ProtectAgent)))
	s.must(errOf(s.Admin.Put(s.ctx, "ADMIN.WATCHED", strings.NewReader("some confidential content"), keyplex.WriteOptions{Key: "WATCHED"})))
	s.must(errOf(s.through(followers[1]).Get(s.ctx, "ADMIN.WATCHED", io.Discard)))
	bob := s.connect(s.enroll("BOB"))
	s.refused(errOf(bob.Get(s.ctx, "ADMIN.WATCHED", io.Discard)), codes.NoDataSetAuthority)
	s.refused(errOf(bob.GenerateKey(s.ctx, "\x1b[2J", "")), codes.Invalid)

	// What was acknowledged is in the trail, though its sealer dies at once.
	leader.Kill()
	var seen []string
	for _, r := range s.audit(keyplex.AuditQuery{Text: "watched"}) {
		seen = append(seen, fmt.Sprint(r.User, " ", r.LPAR, " ", r.Action, " ", r.Outcome))
	}
	s.says(strings.Join(seen, "\n"), "ADMIN SYS1 ImportKey ok", "ADMIN SYS1 CommitWrite ok", "ADMIN SYS1 OpenRead ok", "ADMIN SYS1 ReleaseKey ok", "BOB SYS1 OpenRead 913-38")

	following, stop := context.WithCancel(s.ctx)
	defer stop()
	for r, err := range s.Admin.Audit(following, keyplex.AuditQuery{User: "bob", Refused: true, Follow: true}) {
		if s.must(err); r.Action == "GenerateKey" {
			s.refused(errOf(bob.ExportAudit(s.ctx, io.Discard, false)), codes.Denied)
		} else if r.Action == "BeginAuditExport" {
			stop()
		}
	}

	s.run(s.Admin, "ALTUSER BOB ROAUDIT")
	report, manifest, file := s.exportAudit(bob, false)
	if len(report.Findings) > 0 || report.First != 1 || report.Records != report.Last {
		t.Errorf("%+v", report)
	}
	for _, unwanted := range []string{hex.EncodeToString(material), "confidential", "\x1b", `\u001b`} {
		if bytes.Contains(file, []byte(unwanted)) {
			t.Errorf("the trail holds %q", unwanted)
		}
	}
	s.says(string(file), `"action":"StartEra"`, `"action":"Join"`, `"action":"SendMasterKey"`, `"action":"ChangeMasterKey"`)
	backward := s.audit(keyplex.AuditQuery{NewestFirst: true})
	if slices.Reverse(backward); !slices.Equal(backward, s.audit(keyplex.AuditQuery{})) {
		t.Error("the trail is another from its end")
	}

	// The chain and its key outlast the master key.
	s.must(bob.ConfirmAuditExport(s.ctx, manifest))
	s.must(errOf(s.ChangeMasterKey(s.ctx)))
	later, _, _ := s.exportAudit(s.Admin, true)
	if trail.Join([]*trail.Report{later, report}); len(later.Findings) > 0 || later.First != report.Last+1 {
		t.Errorf("%+v", later)
	}
}

func TestSignaturesAreAuditedOnce(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	user, err := workload.OnCluster(s.ctx, s.Admin, s.dir)
	s.must(err)
	s.must(errOf(user.Prepare(s.ctx, workload.Case{Operation: workload.SignP521, Provider: keyplex.ProtectDaemon}, 1)))
	_, followers := s.roles()
	node := followers[0]
	journal := filepath.Join(node.Dir, "state", "journal")
	client := s.connect(filepath.Join(s.dir, fmt.Sprint(user.User, ".BENCH1.toml")), node)
	signer, err := client.Signer(s.ctx, keyplex.RingKey{Ring: keyplex.RingName{Name: "BENCH"}, Label: "sign-p521 daemon"})
	s.must(err)
	signed := 0
	sign := func() {
		for range 20 {
			s.must(errOf(signer.Sign(nil, noise(byte(signed), 64), crypto.SHA512)))
			signed++
		}
	}
	expect := func(action trail.Action, want int) {
		t.Helper()
		got := 0
		for r, err := range s.through(node).Audit(s.ctx, keyplex.AuditQuery{}) {
			if s.must(err); r.Action == action {
				got++
			}
		}
		if got != want {
			t.Fatalf("the trail has %s %d times, not %d", action, got, want)
		}
	}

	// The process is killed with records in its journal.
	pages := map[string][]byte{}
	for len(pages) == 0 {
		if signed == 200 {
			t.Fatal("no kill has left a page")
		}
		sign()
		node.Kill()
		paths, _ := filepath.Glob(filepath.Join(journal, "*.page"))
		if len(paths) > 0 {
			pages[paths[len(paths)-1]] = s.read(paths[len(paths)-1])
		}
		s.restart(node)
		expect("SignDigests", signed)
	}
	expect("DoubtAudit", 0)

	// The machine loses power between a page's commit and its removal.
	node.Kill()
	pages[filepath.Join(journal, "boot")] = []byte("another boot")
	for path, content := range pages {
		s.must(os.WriteFile(path, content, 0o600))
	}
	s.restart(node)
	expect("SignDigests", signed)
	expect("DoubtAudit", 1)

	// A node that is stopped leaves nothing behind.
	sign()
	node.Stop()
	if left, err := os.ReadDir(journal); err != nil || len(left) > 0 {
		t.Fatalf("the journal has %v, %v", left, err)
	}

	// Without a journal, each reply waits for its commit.
	s.restart(node)
	s.must(errors.Join(os.Remove(journal), os.WriteFile(journal, nil, 0o600)))
	sign()
	expect("SignDigests", signed)
}

func TestAuditTrailIsBounded(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1, Settings: "[audit]\nretain = '32 KiB'"})
	alarm := func() string {
		status, err := s.Admin.Status(s.ctx)
		s.must(err)
		return status.AuditAlarm
	}

	// Unbounded, these would be the bound's worth by themselves.
	const refusals = 1000
	bob := s.connect(s.enroll("BOB"))
	for i := range refusals {
		s.refused(errOf(bob.GenerateKey(s.ctx, names.KeyLabel(fmt.Sprintf("K%X", noise(byte(i), 20+i/256))), "")), codes.Denied)
	}
	s.eventually(func() error {
		total := 0
		for _, r := range s.audit(keyplex.AuditQuery{User: "BOB"}) {
			count := 1
			_, _ = fmt.Sscanf(r.Detail, "%d more refusals", &count) // the others count once
			total += count
		}
		if total != refusals {
			return fmt.Errorf("the trail has %d refusals", total)
		}
		return nil
	})
	if alarm() != "" {
		t.Fatalf("a flood raised the alarm: %s", alarm())
	}

	// Work does fill it. The service goes on, the alarm comes first, and the loss shows.
	keys := 0
	workUntil := func(phrase string) {
		for ; !strings.Contains(alarm(), phrase); s.audit(keyplex.AuditQuery{User: "NOBODY"}) {
			for range 10 {
				keys++
				s.must(errOf(s.Admin.GenerateKey(s.ctx, names.KeyLabel(fmt.Sprintf("K%d.%X", keys, noise(byte(keys), 28))), "")))
			}
		}
	}
	workUntil("% full")
	if first := s.audit(keyplex.AuditQuery{})[0]; first.Sequence != 1 {
		t.Errorf("records before %d went before the alarm", first.Sequence)
	}
	workUntil("are lost")
	report, manifest, file := s.exportAudit(s.Admin, true)
	if len(report.Findings) != 1 || !strings.HasPrefix(report.Findings[0].Problem, "gap: records 1 to") || !bytes.Contains(file, []byte("DropAudit")) {
		t.Errorf("%+v", report)
	}
	manifest.Hash[0] ^= 1
	if err := s.Admin.ConfirmAuditExport(s.ctx, manifest); !errors.Is(err, codes.NotFound) {
		t.Errorf("confirming another export: %v", err)
	}
	manifest.Hash[0] ^= 1
	if s.must(s.Admin.ConfirmAuditExport(s.ctx, manifest)); alarm() != "" {
		t.Errorf("after the export: %s", alarm())
	}
}
