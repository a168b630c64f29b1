package faults

import (
	"context"
	"errors"
	"slices"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/protocol/codes"
)

// A fault harms a victim, and returns what undoes that.
type fault struct {
	name   string
	inject func(s *saboteur, ctx context.Context, victim *rig.Node) (undo func() error, err error)
	// alone says that it needs the rest of the cluster sound.
	alone bool
}

var repertoire = []fault{
	{name: "kill", inject: (*saboteur).kill},
	{name: "pause", inject: (*saboteur).pause},
	{name: "partition", inject: cut(func(w *rig.Network, victim, other *rig.Node) { w.Mute(victim, other); w.Mute(other, victim) })},
	{name: "one-way-mute", inject: cut(func(w *rig.Network, victim, other *rig.Node) { w.Mute(victim, other) })},
	{name: "one-way-deaf", inject: cut(func(w *rig.Network, victim, other *rig.Node) { w.Mute(other, victim) })},
	{name: "one-way-firewall", inject: cut(func(w *rig.Network, victim, other *rig.Node) { w.Bar(other, victim) })},
	{name: "lost-replies", inject: cut(func(w *rig.Network, victim, _ *rig.Node) { w.MuteToClients(victim) })},
	{name: "token-unplugged", inject: (*saboteur).unplugToken},
	{name: "disk-full", inject: (*saboteur).fillDisk},
	{name: "master-key-change", inject: (*saboteur).changeMasterKey},
	{name: "kill-all", inject: (*saboteur).killAll, alone: true},
	{name: "token-and-disk-lost", inject: (*saboteur).destroy, alone: true},
}

func (*saboteur) kill(_ context.Context, victim *rig.Node) (func() error, error) {
	victim.Kill()
	return victim.Start, nil
}

func (s *saboteur) killAll(context.Context, *rig.Node) (func() error, error) {
	for _, n := range s.cluster.Nodes {
		n.Kill()
	}
	return func() (err error) {
		for _, n := range s.cluster.Nodes {
			err = errors.Join(err, n.Start())
		}
		return err
	}, nil
}

func (*saboteur) pause(_ context.Context, victim *rig.Node) (func() error, error) {
	victim.Pause()
	return func() error { victim.Resume(); return nil }, nil
}

func cut(sever func(w *rig.Network, victim, other *rig.Node)) func(*saboteur, context.Context, *rig.Node) (func() error, error) {
	return func(s *saboteur, _ context.Context, victim *rig.Node) (func() error, error) {
		for _, other := range slices.DeleteFunc(slices.Clone(s.cluster.Nodes), func(n *rig.Node) bool { return n == victim }) {
			sever(s.cluster.Network, victim, other)
		}
		return func() error { s.cluster.Network.Heal(); return nil }, nil
	}
}

func (*saboteur) unplugToken(_ context.Context, victim *rig.Node) (func() error, error) {
	return func() error { return victim.SetTokenPlugged(true) }, victim.SetTokenPlugged(false)
}

func (*saboteur) fillDisk(_ context.Context, victim *rig.Node) (func() error, error) {
	return func() error { return victim.SetDiskFull(false) }, victim.SetDiskFull(true)
}

// destroy loses a machine for good, and replaces it as an operator would.
func (s *saboteur) destroy(ctx context.Context, victim *rig.Node) (func() error, error) {
	return func() error {
		err := rig.Eventually(ctx, func() error {
			if err := s.cluster.Admin.RemoveNode(ctx, victim.Name); !errors.Is(err, codes.NotFound) {
				return err
			}
			return nil
		})
		if err != nil {
			return err
		}
		return s.cluster.Join(ctx, victim)
	}, victim.Blank()
}

// changeMasterKey goes on beside the faults that follow, which so strike at
// every phase of it.
func (s *saboteur) changeMasterKey(context.Context, *rig.Node) (func() error, error) {
	s.changes <- struct{}{}
	return func() error { return nil }, nil
}
