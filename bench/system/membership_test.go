package system

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/joincode"
)

func (s *stage) addNode() *rig.Node {
	n, err := s.AddNode()
	s.must(err)
	return n
}

func (s *stage) invite(n *rig.Node, lifetime time.Duration) (codeFile string) {
	codeFile, err := s.Invite(s.ctx, n, lifetime)
	s.must(err)
	return codeFile
}

func (s *stage) statusOf(n *rig.Node) (keyplex.Node, error) {
	status, err := s.Admin.Status(s.ctx)
	for _, node := range status.Nodes {
		if node.Name == n.Name {
			return node, nil
		}
	}
	return keyplex.Node{}, errors.Join(fmt.Errorf("%s is not listed", n.Name), err)
}

func TestJoinCode(t *testing.T) {
	t.Parallel()
	s, other := newStage(t, rig.Options{Nodes: 1}), newStage(t, rig.Options{Nodes: 1})
	second, third := s.addNode(), s.addNode()

	s.failed(second.Run(s.ctx, "join", s.invite(second, time.Nanosecond)), "expired")
	s.failed(third.Run(s.ctx, "join", s.invite(second, 0)), "is for node node2")

	code, err := joincode.Parse(s.read(s.invite(second, 0)))
	s.must(err)
	code.Endpoints = []string{other.Nodes[0].Address}
	s.failed(second.Run(s.ctx, "join", s.write("misled", joincode.Format(code))), "not of the cluster that made the join code")

	file := s.invite(second, 0)
	s.must(second.Run(s.ctx, "join", file))
	s.must(second.Blank())
	s.failed(second.Run(s.ctx, "join", file), "has been used")

	s.refused(errOf(s.connect(other.Profile(), s.Nodes[0]).Status(s.ctx)), codes.Unauthenticated, "do not accept each other")
}

func TestFiveNodesShrinkToTwo(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 5})
	s.store("ADMIN.DATA", "", []byte("data"))
	leader, followers := s.roles()
	followers[0].Kill()
	followers[1].Kill()
	s.expect(s.Admin, "ADMIN.DATA", []byte("data"))
	s.refused(s.Admin.RemoveNode(s.ctx, leader.Name), codes.InUse, "no quorum")

	for _, n := range []*rig.Node{followers[0], followers[1], leader} {
		s.must(s.Admin.RemoveNode(s.ctx, n.Name))
	}
	// One that runs is put out at once, and one that was down when it returns.
	s.must(followers[0].Start())
	for _, n := range []*rig.Node{leader, followers[0]} {
		s.eventually(func() error {
			if n.Running() || !bytes.Contains(s.read(n.Log()), []byte("was removed from the cluster")) {
				return fmt.Errorf("%s has not stopped", n.Name)
			}
			return nil
		})
	}
	s.expect(s.Admin, "ADMIN.DATA", []byte("data"))
}

func TestRecoveredClusterRefusesALostNode(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	s.store("ADMIN.DATA", "", []byte("data"))
	s.must(s.AwaitHealth(s.ctx))
	survivor, ghost := s.Nodes[2], s.Nodes[0]
	ghost.Kill()
	s.Nodes[1].Kill()
	s.refused(errOf(s.Admin.Read(s.ctx, "ADMIN.DATA")), codes.NoQuorum)

	s.failed(survivor.Run(s.ctx, "recover", "--others-are-lost"), "another keyplexd is using")
	survivor.Stop()
	s.must(survivor.Run(s.ctx, "recover", "--others-are-lost"))
	s.restart(survivor)
	s.must(ghost.Start())
	s.eventually(func() error {
		if _, err := s.through(ghost).Key(s.ctx, "ADMIN.DATA"); !errors.Is(err, codes.NoQuorum) {
			return fmt.Errorf("the lost node answers %w", err)
		}
		return nil
	})
	s.store("ADMIN.MORE", "", nil)
	s.expect(s.Admin, "ADMIN.DATA", []byte("data"))
}

func TestCertificatesRenew(t *testing.T) {
	t.Parallel()
	const lifetime = 15 * time.Second
	s := newStage(t, rig.Options{Nodes: 2, Settings: fmt.Sprintf("[certificates]\nuser_lifetime = %q\nnode_lifetime = %[1]q", lifetime)})
	unused, busy := s.enroll("UNUSED"), s.enroll("BUSY")
	idleClient := s.connect(s.enroll("IDLE"))
	for end := time.Now().Add(lifetime + time.Second); time.Now().Before(end); time.Sleep(time.Second) {
		s.pipe(nil, programs.Client, "status", "--wait", "1m", "--profile", busy)
	}
	s.restart(s.Nodes...)
	s.must(errOf(idleClient.MasterKeys(s.ctx)))
	s.refused(errOf(s.connect(unused).Status(s.ctx)), codes.Unauthenticated, "expired")
}

func TestNodeReturnsWithAnExpiredCertificate(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3, Settings: "[certificates]\nnode_lifetime = \"10s\""})
	sleeper := s.Nodes[2]
	sleeper.Kill()
	time.Sleep(11 * time.Second)
	s.restart(sleeper)
	s.must(errOf(s.through(sleeper).GenerateKey(s.ctx, "K", "")))
}
