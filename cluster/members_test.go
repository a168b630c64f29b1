package cluster

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func (b *testbed) wantMembers(want ...Member) {
	b.t.Helper()
	b.converge()
	for _, n := range b.nodes() {
		if diff := cmp.Diff(want, n.Members()); diff != "" {
			b.t.Fatalf("members on node %s (-want +got):\n%s", n.id, diff)
		}
	}
}

func learner(id NodeID) Member { return Member{ID: id, Address: member(id).Address} }

func TestAddPromoteRemove(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b, ctx := newCluster(t, defaultTuning, "a", "b"), t.Context()
		follower := b.nodes(b.leader())[0]
		c := b.start("c")
		must(t, follower.AddMember(ctx, learner("c")))
		b.wantMembers(member("a"), member("b"), learner("c"))
		b.update(c, put("by", "a member with no vote"))

		for _, m := range []Member{member("c"), member("c"), learner("c")} {
			must(t, c.AddMember(ctx, m))
			b.wantMembers(member("a"), member("b"), member("c"))
		}
		for _, id := range []NodeID{"c", "c", "stranger"} {
			must(t, follower.RemoveMember(ctx, id))
		}
		b.update(follower, put("by", "those who remain"))
		_, err := c.Read(ctx)
		wantError(t, err, ErrNoQuorum)
		b.kill(c)
		b.wantMembers(member("a"), member("b"))
	})
}

func TestRemoveTheLeader(t *testing.T) {
	t.Parallel()
	for name, asked := range map[string]int{"by itself": 0, "by a follower": 1} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b := newCluster(t, defaultTuning, "a", "b", "c")
				a := b.leader()
				must(t, b.nodes()[asked].RemoveMember(t.Context(), "a"))
				b.update(b.leader(a), put("k", "v"))
				b.kill(a)
				b.wantMembers(member("b"), member("c"))
			})
		})
	}
}

func TestMoveAMember(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b", "c")
		b.kill(b.nodes()[2])
		moved := Member{ID: "c", Address: "elsewhere:1", Voter: true}
		b.startAt(moved)
		must(t, b.leader().AddMember(t.Context(), moved))
		b.wantMembers(member("a"), member("b"), moved)
	})
}

func TestMistakesCostNoMajority(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b, ctx := newCluster(t, defaultTuning, "a"), t.Context()
		a := b.leader()
		wantRefusal(t, a.RemoveMember(ctx, "a"), "last voter")
		for _, bad := range []Member{{ID: "x"}, {Address: "x:1"}, member("x\x00"), member(NodeID(strings.Repeat("x", 513)))} {
			wantRefusal(t, a.AddMember(ctx, bad), "needs an ID and an address")
		}

		wantRefusal(t, a.AddMember(ctx, member("b")), "is a member but has no vote")
		b.wantMembers(member("a"), learner("b"))
		wantRefusal(t, a.RemoveMember(ctx, "a"), "last voter")

		b.grow(a, "b", "c")
		follower := b.nodes()[1]
		wantRefusal(t, follower.AddMember(ctx, Member{ID: "d", Address: "c:1"}), `node "c" has the address`)

		b.kill(b.nodes()[2])
		wantRefusal(t, follower.RemoveMember(ctx, "b"), "no majority answers")
		wantRefusal(t, a.AddMember(ctx, Member{ID: "b", Address: "mistyped:1"}), "no majority answers")
		b.wantMembers(member("a"), member("b"), member("c"))
		must(t, a.RemoveMember(ctx, "c"))
		b.wantMembers(member("a"), member("b"))
	})
}

func TestMembersWithoutAVoteMakeNoQuorum(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b")
		a, c := b.leader(), b.start("c")
		must(t, a.AddMember(t.Context(), learner("c")))
		b.converge()
		b.kill(b.nodes()[1])
		_, err := c.Read(t.Context()) // while a still believes that it leads
		wantError(t, err, ErrNoQuorum)
	})
}
