package gate_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/gate/gatetest"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

var alice = gatetest.User{ID: "ALICE"}

type revoked struct{ gatetest.User }

func (revoked) Subject(cluster.Reader) (access.Subject, error) {
	return access.Subject{}, codes.Unauthenticated.Because("revoked")
}

// A changer counts its changes in the replies, and fails with the next of its errors.
type changer struct {
	made     int
	failures []error
}

func (c *changer) change(*cluster.Tx, access.Subject) (*api.Key, error) {
	if len(c.failures) > 0 {
		err := c.failures[0]
		c.failures = c.failures[1:]
		return nil, err
	}
	c.made++
	return &api.Key{Label: strconv.Itoa(c.made)}, nil
}

func TestAChangeHappensOnceForEachRequestID(t *testing.T) {
	denied, busy := codes.Denied.Because("no"), codes.Unavailable.Because("later")
	first := gate.Caller{Credential: alice, Action: "Change", RequestID: "1"}
	again := gate.Caller{Credential: alice, Action: "Change", RequestID: "1", Repeated: true}
	for name, test := range map[string]struct {
		callers  []gate.Caller
		failures []error
		made     int
		last     error
	}{
		"a retry gets the first reply":      {callers: []gate.Caller{first, again}, made: 1},
		"no ID, no receipt":                 {callers: []gate.Caller{{Credential: alice}, {Credential: alice}}, made: 2},
		"an ID is one user's":               {callers: []gate.Caller{first, {Credential: gatetest.User{ID: "BOB"}, RequestID: "1"}}, made: 2},
		"a first refusal is not kept":       {callers: []gate.Caller{first, again}, failures: []error{denied}, made: 1},
		"a retry's refusal is final":        {callers: []gate.Caller{again, first}, failures: []error{denied}, last: codes.Denied},
		"a passing failure is never final":  {callers: []gate.Caller{again, again}, failures: []error{busy}, made: 1},
		"a revoked user gets no old reply":  {callers: []gate.Caller{first, {Credential: revoked{alice}, RequestID: "1"}}, made: 1, last: codes.Unauthenticated},
		"an ID that is too long is refused": {callers: []gate.Caller{{Credential: alice, RequestID: strings.Repeat("x", 65)}}, last: codes.Invalid},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, c := gatetest.New(t, new(cluster.View)), &changer{failures: test.failures}
			var reply *api.Key
			var err error
			for _, caller := range test.callers {
				reply, err = gate.Write(gatetest.Request(t, caller), g, c.change)
			}
			if !errors.Is(err, test.last) || c.made != test.made || err == nil && reply.GetLabel() != strconv.Itoa(test.made) {
				t.Errorf("%d changes, and the last gave %v and %v", c.made, reply, err)
			}
			if trail := gatetest.Trail(g); len(trail) != test.made {
				t.Errorf("%d changes left the records %q", test.made, trail)
			}
		})
	}
}

func TestWhoIsAdmitted(t *testing.T) {
	g := gatetest.New(t, new(cluster.View))
	unready := &gate.Gate{Node: g.Node, Ready: func(cluster.Reader) error { return codes.NotReady.Because("no master key") }}
	for name, test := range map[string]struct {
		gate *gate.Gate
		ctx  context.Context
		want error
	}{
		"any kind of credential":       {g, gatetest.Request(t, gate.Caller{Credential: alice}), nil},
		"a request that none began":    {g, t.Context(), codes.Unauthenticated},
		"a peer with no user":          {g, gatetest.Request(t, gate.Caller{Credential: gate.Identify(nil)}), codes.Unauthenticated},
		"a node that is not ready":     {unready, gatetest.Request(t, gate.Caller{Credential: alice}), codes.NotReady},
		"which a stranger is not told": {unready, t.Context(), codes.Unauthenticated},
	} {
		if _, _, err := test.gate.Read(test.ctx); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestEveryErrorBecomesARefusal(t *testing.T) {
	g := gatetest.New(t, new(cluster.View))
	refuser := gate.NewRefuser("node1", g.Trail, slog.New(slog.DiscardHandler), prometheus.NewRegistry())
	ctx := gatetest.Request(t, gate.Caller{Credential: alice, Action: "Change"})
	for err, want := range map[error]codes.Code{
		cluster.ErrUnknownOutcome: codes.OutcomeUnknown,
		cluster.ErrNoQuorum:       codes.NoQuorum,
		cluster.ErrDisputed:       codes.Unavailable,
		cluster.ErrStorage:        codes.Unavailable,
		context.Canceled:          codes.Unavailable,
		hsm.ErrUnsupported:        codes.Unsupported,
		hsm.ErrDamagedKey:         codes.Damaged,
		errors.New("secret"):      codes.Internal,
	} {
		refusal := refuser.Refuse(ctx, fmt.Errorf("wrapped: %w", err))
		if refusal.Code != want || refusal.Remedy == "" || strings.Contains(refusal.Cause, "secret") {
			t.Errorf("%v became %s: %v", err, refusal.Code, refusal)
		}
	}
}

func TestARecordDescribesItsRequestWithoutSecrets(t *testing.T) {
	g := gatetest.New(t, new(cluster.View))
	ctx := gatetest.Request(t, gate.Caller{Credential: alice, Action: "ImportKey"})
	gate.NoteRequest(ctx, &api.ImportKeyRequest{Label: "K", Protection: api.Protection_PROTECTION_AGENT, Material: []byte("secret")})
	if _, err := gate.Write(ctx, g, new(changer).change); err != nil {
		t.Fatal(err)
	}
	if trail := gatetest.Trail(g); !slices.Equal(trail, []string{"ALICE ImportKey K protection=agent ok"}) {
		t.Errorf("the trail is %q", trail)
	}
}

func TestSecretsAreWipedWhenTheRequestEnds(t *testing.T) {
	ctx, end := gate.Begin(t.Context(), gate.Caller{Credential: alice})
	key := []byte{1, 2, 3}
	gate.WipeAfterReply(ctx, key)
	end()
	if !bytes.Equal(key, []byte{0, 0, 0}) {
		t.Errorf("%v is left", key)
	}
}

func TestAReceiptGoesOnlyWhenItIsOldByBothClocks(t *testing.T) {
	for name, test := range map[string]struct {
		byClock, byUptime time.Duration
		kept              bool
	}{
		"young":                 {time.Minute, time.Minute, true},
		"the clock has jumped":  {time.Hour, time.Minute, true},
		"the uptime alone":      {time.Minute, time.Hour, true},
		"old":                   {time.Hour, time.Hour, false},
		"dated far ahead, once": {-time.Hour, time.Hour, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			now := time.Now()
			initial, _ := new(cluster.View).Edit(func(tx *cluster.Tx) error {
				state.Uptime.Put(tx, &record.Uptime{Total: durationpb.New(test.byUptime)})
				state.Receipts.Put(tx, "receipt", &record.Receipt{UnixSeconds: now.Add(-test.byClock).Unix()})
				return nil
			})
			g := gatetest.New(t, initial)
			err := gate.SweepReceipts(t.Context(), g.Node, now)
			if kept := state.Receipts.Has(g.Node.Local(), "receipt"); err != nil || kept != test.kept {
				t.Errorf("kept: %t, %v", kept, err)
			}
		})
	}
}

// needsStep is a prerequisite that writes one record.
type needsStep struct{ error }

func (needsStep) Meet(ctx context.Context, update func(context.Context, func(*cluster.Tx) error) error) error {
	return update(ctx, func(tx *cluster.Tx) error {
		tx.Put("prepared", "")
		return nil
	})
}

func TestAChangeFollowsItsPrerequisite(t *testing.T) {
	g := gatetest.New(t, nil)
	g.Finish = func(_ context.Context, tx *cluster.Tx) error {
		if _, ok := tx.Get("prepared"); !ok {
			return needsStep{errors.New("not yet")}
		}
		return nil
	}
	ctx := gatetest.Request(t, gate.Caller{Credential: alice, Action: "Test"})
	_, err := gate.Write(ctx, g, func(tx *cluster.Tx, _ access.Subject) (*api.LeaveResponse, error) {
		tx.Put("changed", "")
		return new(api.LeaveResponse), nil
	})
	if _, changed := g.Node.Local().Get("changed"); err != nil || !changed {
		t.Errorf("changed is %t, with %v", changed, err)
	}
	if records := gatetest.Trail(g); !slices.Equal(records, []string{"ALICE PrepareChange ok", "ALICE Test ok"}) {
		t.Errorf("the trail has %q", records)
	}
}
