package system

import (
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/admin"
	"github.com/keyplex/keyplex/clients/keyplex/policy"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// TestApprovals has one administrator try each guarded act alone, by each way in.
func TestApprovals(t *testing.T) {
	t.Parallel()
	params := scriptParams()
	params.Dir = "testdata/approvals"
	params.Cmds["guarded"], params.Cmds["waits"] = guarded, waits
	testscript.Run(t, params)
}

var requestInRefusal = regexp.MustCompile(`request\s+([a-z2-7]{10})\s+waits`)

// waits PATTERN COMMAND... checks that a command leaves a request whose acts match the
// pattern, and changes nothing else. It sets $REQUEST.
func waits(ts *testscript.TestScript, _ bool, args []string) {
	observer := openProfile(ts, "APPROVER")
	before := observe(ts, observer)
	err := ts.Exec(args[1], args[2:]...)
	found := requestInRefusal.FindStringSubmatch(ts.ReadFile("stdout") + ts.ReadFile("stderr"))
	if err == nil || found == nil {
		ts.Fatalf("the command did not wait for approval: %v", err)
	}
	if after := observe(ts, observer); after != before {
		ts.Fatalf("the command changed something:\n%s\n%s", before, after)
	}
	request, err := admin.GetRequest(context.Background(), observer, admin.RequestID(found[1]))
	ts.Check(err)
	if !slices.ContainsFunc(request.Acts, regexp.MustCompile(args[0]).MatchString) {
		ts.Fatalf("the approver is shown %q", request.Acts)
	}
	ts.Setenv("REQUEST", found[1])
}

// guarded is waits, after which the requester cannot approve, $APPROVER does, and the
// command succeeds and uses the approval up.
func guarded(ts *testscript.TestScript, _ bool, args []string) {
	waits(ts, false, args)
	ctx, id := context.Background(), admin.RequestID(ts.Getenv("REQUEST"))
	if _, err := admin.Approve(ctx, openProfile(ts, "KEYPLEX_PROFILE"), id); !errors.Is(err, codes.Denied) {
		ts.Fatalf("the requester's own approval gave %v", err)
	}
	approver := openProfile(ts, "APPROVER")
	ts.Check(errOf(admin.Approve(ctx, approver, id)))
	ts.Check(ts.Exec(args[1], args[2:]...))
	if _, err := admin.GetRequest(ctx, approver, id); !errors.Is(err, codes.NotFound) {
		ts.Fatalf("the approval was not used up: %v", err)
	}
}

// openProfile opens the profile that a variable of the script names.
func openProfile(ts *testscript.TestScript, variable string) *keyplex.Client {
	c, err := keyplex.Open(keyplex.Config{Profile: ts.MkAbs(ts.Getenv(variable))})
	ts.Check(err)
	ts.Defer(func() { c.Close() })
	return c
}

// observe returns the users, profiles, keys, master keys and settings.
func observe(ts *testscript.TestScript, c *keyplex.Client) string {
	ctx := context.Background()
	var seen strings.Builder
	note := func(item any, err error) {
		ts.Check(err)
		ts.Check(json.NewEncoder(&seen).Encode(item))
	}
	note(policy.Export(ctx, c))
	for key, err := range admin.AllKeys(ctx, c, "") {
		key.LastUsed = time.Time{}
		note(key, err)
	}
	note(admin.Approvers(ctx, c))
	note(admin.Settings(ctx, c, ""))
	note(c.MasterKeys(ctx))
	return seen.String()
}

func TestApprovalsManual(t *testing.T) {
	t.Parallel()
	if out := followManual(t, "approvals.md"); !strings.Contains(out, "Approvals are off") {
		t.Errorf("the way out was not taken:\n%s", out)
	}
}

func TestTranslateWaitsOnlyIfItCouldExportAKey(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	calls := s.Admin.Crypto()
	stored := func(label qc3.Label, usage qc3.Usage) qc3.Encryption {
		s.must(errOf(calls.GenerateStoredKey(s.ctx, label, qc3.KeySpec{Type: qc3.KeyAES, Usage: usage}, "")))
		return qc3.Encryption{Key: label}
	}
	first, second, raw := stored("FIRST", qc3.ForWrap), stored("SECOND", qc3.ForWrap), stored("RAW", qc3.ForRawWrap)
	raw.Algorithm = aesCBC
	sealed, _, err := calls.WrapKey(s.ctx, aesKey, qc3.ForData, first)
	s.must(err)
	for _, id := range []names.ID{"ALICE", "BOB"} {
		_, _, err := s.Admin.Enroll(s.ctx, id, keyplex.EnrollOptions{Special: true})
		s.must(err)
	}
	s.must(errOf(admin.Set(s.ctx, s.Admin, "approvals", "2")))

	s.must(errOf(calls.Translate(s.ctx, first, second, sealed.Bytes)))
	s.refused(errOf(calls.Translate(s.ctx, first, raw, sealed.Bytes)), codes.ApprovalNeeded)
}
