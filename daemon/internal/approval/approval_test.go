package approval

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/setting"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// after runs check in a state that has had these steps, with commas between: "A>B" has A
// enroll the administrator B, "B!" has B claim its identity, and a number sets the approvals.
func after(t *testing.T, steps string, check func(*cluster.Tx)) {
	t.Helper()
	_, err := new(cluster.View).Edit(func(tx *cluster.Tx) error {
		state.Cluster.Put(tx, &record.Cluster{})
		state.Users.Put(tx, Founder, &record.User{Special: true, Epoch: 1})
		for step := range strings.SplitSeq(steps, ",") {
			if err := take(tx, strings.TrimSpace(step)); err != nil {
				return err
			}
		}
		for id, user := range state.Users.All(tx) {
			credential.Put(tx, &record.Credential{
				Kind:    credential.Certificate,
				Hash:    fmt.Appendf(nil, "%-32s", id),
				User:    string(id),
				Epoch:   user.GetEpoch(),
				Expires: timestamppb.New(time.Now().Add(time.Hour)),
			})
		}
		check(tx)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func take(tx *cluster.Tx, step string) error {
	if id, claims := strings.CutSuffix(step, "!"); claims {
		return FinishClaim(tx, names.ID(id), BeginClaim(tx, names.ID(id)))
	}
	maker, id, enrolls := strings.Cut(step, ">")
	if !enrolls {
		return setting.Approvals.Set(tx, step)
	}
	if !state.Users.Has(tx, names.ID(id)) {
		state.Users.Put(tx, names.ID(id), &record.User{Special: true, Epoch: 1})
	}
	AddHolder(tx, names.ID(id), names.ID(maker))
	return nil
}

func TestWhoMayBeOnePerson(t *testing.T) {
	for steps, linked := range map[string]bool{
		"ADMIN>A, ADMIN>B":                 false,
		"ADMIN>A, 2, ADMIN>B":              true,
		"ADMIN>A, A>B":                     true,
		"ADMIN>A, A>X, X>B":                true,
		"ADMIN>A, A>X, X>B, X!":            true,
		"ADMIN>A, A>X, X!, X>B":            false,
		"ADMIN>A, A>B, B!":                 false,
		"ADMIN>A, A>B, B!, A>B":            true,
		"ADMIN>X, X>A, X>B":                true,
		"ADMIN>A, ADMIN>X, 2, X>B":         false,
		"ADMIN>X, X>B, ADMIN>A, A>X":       false,
		"ADMIN>A, ADMIN>B, 2, A>ADMIN":     false,
		"ADMIN>A, A>ADMIN, ADMIN>B":        true,
		"ADMIN>A, ADMIN>B, B!, 2, ADMIN>A": false,
	} {
		after(t, steps, func(tx *cluster.Tx) {
			a, b := PersonOf(tx, "A"), PersonOf(tx, "B")
			if (a.Link(b) != "") != linked || (b.Link(a) != "") != linked ||
				slices.Contains(Circle(tx, "A"), "B") != linked {
				t.Errorf("after %s the link is %q", steps, a.Link(b))
			}
		})
	}
}

func TestADeletedUserLeavesItsLastHolders(t *testing.T) {
	after(t, "ADMIN>A, A!, A>X", func(tx *cluster.Tx) {
		state.Users.Delete(tx, "X")
		if LastPersonOf(tx, "X").Link(LastPersonOf(tx, "A")) == "" {
			t.Error("the link ends with the user")
		}
		state.Users.Put(tx, "X", &record.User{Epoch: 2})
		if LastPersonOf(tx, "X").Link(LastPersonOf(tx, "A")) == "" {
			t.Error("the link ends when the name is used again")
		}
	})
}

func TestEnoughAdministrators(t *testing.T) {
	for steps, enough := range map[string]bool{
		"1":                            true,
		"2":                            false,
		"ADMIN>A, 2":                   false,
		"ADMIN>A, A!, 2":               true,
		"ADMIN>A, ADMIN>B, 2":          true,
		"ADMIN>A, ADMIN>B, 3":          false,
		"ADMIN>A, ADMIN>B, ADMIN>C, 3": true,
		"ADMIN>A, A>B, A>C, 2":         false,
	} {
		after(t, steps, func(tx *cluster.Tx) {
			if err := CheckEnough(tx); (err == nil) != enough {
				t.Errorf("after %s: %v", steps, err)
			}
		})
	}
}

func TestATokenMakesNoApprover(t *testing.T) {
	after(t, "2", func(tx *cluster.Tx) {
		state.Users.Put(tx, "ROBOT", &record.User{Special: true, Epoch: 1})
		credential.Put(tx, &record.Credential{
			Kind: credential.Token, Hash: make([]byte, 32), User: "ROBOT", Epoch: 1,
			Expires: timestamppb.New(time.Now().Add(time.Hour)),
		})
		if err := CheckEnough(tx); !errors.Is(err, codes.NotReady) {
			t.Errorf("got %v", err)
		}
	})
}

func approved(t *testing.T, tx *cluster.Tx, in Intent, now time.Time) *Request {
	t.Helper()
	request, err := File(tx, in, now)
	if err != nil {
		t.Fatal(err)
	}
	if request.IsApproved(tx) {
		t.Fatal("a new request is approved")
	}
	if err := request.Approve(tx, "B"); err != nil || !Match(tx, in, now).IsApproved(tx) {
		t.Fatalf("the approval does not count: %v", err)
	}
	return request
}

func TestAnApprovalIsForOneIntentAndOneDay(t *testing.T) {
	now, in := time.Now(), Intent{Requester: "A", Call: "call", Acts: []Act{"one", "two"}}
	after(t, "ADMIN>A, ADMIN>B, 2", func(tx *cluster.Tx) {
		approved(t, tx, in, now)
		for _, other := range []Intent{
			{Requester: "B", Call: "call", Acts: in.Acts},
			{Requester: "A", Call: "other", Acts: in.Acts},
			{Requester: "A", Call: "call", Acts: []Act{"one"}},
			{Requester: "A", Call: "call", Acts: []Act{"one", "two", "three"}},
		} {
			if Match(tx, other, now) != nil {
				t.Errorf("it is good for %+v", other)
			}
		}
		for later, open := range map[time.Duration]bool{Lifetime - time.Second: true, Lifetime: false, -2 * Lifetime: false} {
			then := now.Add(later)
			if (Match(tx, in, then) != nil) != open || (slices.Collect(Lapsed(tx, then)) == nil) != open {
				t.Errorf("after %v, open is not %t", later, open)
			}
		}
	})
}

func TestWhatVoidsAnApproval(t *testing.T) {
	now, in := time.Now(), Intent{Requester: "A", Acts: []Act{"act"}}
	for name, change := range map[string]func(*cluster.Tx){
		"the approver is revoked":          func(tx *cluster.Tx) { state.Users.Put(tx, "B", &record.User{Special: true, Revoked: true, Epoch: 1}) },
		"the approver loses SPECIAL":       func(tx *cluster.Tx) { state.Users.Put(tx, "B", &record.User{Epoch: 1}) },
		"another has the approver's name":  func(tx *cluster.Tx) { state.Users.Put(tx, "B", &record.User{Special: true, Epoch: 2}) },
		"another has the requester's":      func(tx *cluster.Tx) { state.Users.Put(tx, "A", &record.User{Special: true, Epoch: 2}) },
		"the approver holds the requester": func(tx *cluster.Tx) { AddHolder(tx, "A", "B") },
	} {
		after(t, "ADMIN>A, ADMIN>B, 2", func(tx *cluster.Tx) {
			approved(t, tx, in, now)
			change(tx)
			if request := Match(tx, in, now); request != nil && request.IsApproved(tx) {
				t.Errorf("it still counts after %s", name)
			}
		})
	}
}

func TestRequestsAreBounded(t *testing.T) {
	after(t, "ADMIN>A, ADMIN>B, 2", func(tx *cluster.Tx) {
		for i := range maxRequestsPerUser + 1 {
			_, err := File(tx, Intent{Requester: "A", Call: fmt.Sprint(i)}, time.Now())
			if errors.Is(err, codes.NotReady) != (i == maxRequestsPerUser) {
				t.Fatalf("request %d: %v", i, err)
			}
		}
		huge := Intent{Requester: "B", Acts: []Act{Act(strings.Repeat("x", maxRequestBytes+1))}}
		if _, err := File(tx, huge, time.Now()); !errors.Is(err, codes.Invalid) {
			t.Errorf("a huge request: %v", err)
		}
	})
}

func TestOnlyTheLastClaimCanBeFinished(t *testing.T) {
	after(t, "ADMIN>A", func(tx *cluster.Tx) {
		first := BeginClaim(tx, "A")
		BeginClaim(tx, "A")
		if FinishClaim(tx, "A", first) == nil || FinishClaim(tx, "A", 1) == nil || FinishClaim(tx, Founder, 0) == nil {
			t.Error("another epoch was taken")
		}
	})
}

func TestADroppedClaimCannotBeFinished(t *testing.T) {
	after(t, "ADMIN>A", func(tx *cluster.Tx) {
		epoch := BeginClaim(tx, "A")
		DropClaims(tx)
		if FinishClaim(tx, "A", epoch) == nil || PersonOf(tx, "A").Link(PersonOf(tx, Founder)) == "" {
			t.Error("A has become a person of its own")
		}
	})
}

func TestACustodianKeepsItsHoldersDuringACeremony(t *testing.T) {
	after(t, "ADMIN>A, ADMIN>B, 2, A>X, A>Y", func(tx *cluster.Tx) {
		state.Ceremonies.Put(tx, "node1", &api.Ceremony{Parts: []*api.LoadedPart{{Custodian: "X"}}})
		if err := take(tx, "X!"); !errors.Is(err, codes.InUse) {
			t.Errorf("the custodian's claim gives %v", err)
		}
		if err := take(tx, "Y!"); err != nil {
			t.Errorf("another's claim gives %v", err)
		}
	})
}
