package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

const (
	termKey  = "CurrentTerm" // Raft's own name for it
	ownerKey = "NodeID"

	deletedAtOnce = 4096 // entries; appends wait while each lot is deleted
)

// A logStore is Raft's log and stable store in one bolt file. It adds what Raft
// needs to outlive a disk that refuses writes for a while.
type logStore struct {
	*raft.LogCache
	db   *raftboltdb.BoltStore
	ctx  context.Context
	log  *slog.Logger
	halt func(error)

	failure   atomic.Pointer[error] // of the latest write
	truncated atomic.Bool           // the tail was cut and nothing has replaced it yet
	sealed    atomic.Bool           // the disk lacks something that Raft believes it has
}

func openLogStore(ctx context.Context, path string, log *slog.Logger, halt func(error)) (*logStore, error) {
	db, err := raftboltdb.New(raftboltdb.Options{
		Path:                    path,
		MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{
			Timeout: patience,
			// Compaction frees many pages, whose list would go into every commit.
			NoFreelistSync: true,
			FreelistType:   bbolt.FreelistMapType,
		},
	})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", logFile, err)
	}
	cache, err := raft.NewLogCache(cachedEntries, db)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &logStore{LogCache: cache, db: db, ctx: ctx, log: log, halt: halt}, nil
}

// claim binds the store to id. A member's votes and log are its own, so only a
// store that was never a member's can change hands.
func (s *logStore) claim(id NodeID, member bool) error {
	owner, err := s.db.Get([]byte(ownerKey))
	switch {
	case err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound):
		return err
	case NodeID(owner) == id:
		return nil
	case member:
		return fmt.Errorf("the directory belongs to node %q, not %q; use that name or another directory", owner, id)
	}
	return s.Set([]byte(ownerKey), []byte(id))
}

// err returns an ErrStorage if the latest write failed.
func (s *logStore) err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *logStore) write(op func() error) error {
	if s.sealed.Load() {
		return ErrClosed
	}
	err := op()
	if err == nil {
		if s.failure.Swap(nil) != nil {
			s.log.Info("the disk takes writes again")
		}
		return nil
	}
	err = fmt.Errorf("%w (%w); free some space or mend the disk", ErrStorage, err)
	if s.failure.Swap(&err) == nil {
		s.log.Error("cannot write the log", "error", err)
	}
	return err
}

// insist repeats a write whose failure Raft cannot cope with, until it succeeds
// or the node stops. Raft stands still meanwhile, as if the node were paused.
func (s *logStore) insist(write func() error) error {
	for {
		err := write()
		if err == nil {
			return nil
		}
		if !sleep(s.ctx, retryPause) {
			s.sealed.Store(true)
			return err
		}
	}
}

func (s *logStore) StoreLog(l *raft.Log) error { return s.StoreLogs([]*raft.Log{l}) }

// StoreLogs returns ErrStorage only if none of the entries was stored.
func (s *logStore) StoreLogs(logs []*raft.Log) error {
	store := func() error { return s.write(func() error { return s.LogCache.StoreLogs(logs) }) }
	if s.truncated.Swap(false) {
		// Raft would go on believing in the tail it has cut.
		return s.insist(store)
	}
	err := store()
	if err == nil {
		return nil
	}
	if last, lastErr := s.LastIndex(); lastErr != nil || last >= logs[0].Index {
		// Only the final sync failed, so nobody knows what the disk holds.
		s.sealed.Store(true)
		s.halt(err)
		return unknownOutcome(err)
	}
	return err
}

// DeleteRange removes a head of the log, to compact it, or a tail that
// conflicts with the leader's.
func (s *logStore) DeleteRange(from, to uint64) error {
	last, err := s.LastIndex()
	if err != nil {
		return err
	}
	if to != last {
		return s.deleteThrough(to)
	}
	err = s.write(func() error { return s.LogCache.DeleteRange(from, to) })
	s.truncated.Store(err == nil)
	return err
}

func (s *logStore) deleteThrough(index uint64) error {
	for {
		first, err := s.FirstIndex()
		if err != nil || first == 0 || first > index {
			return err
		}
		err = s.write(func() error { return s.LogCache.DeleteRange(first, min(index, first+deletedAtOnce)) })
		if err != nil {
			return err
		}
	}
}

// alignWith drops the entries that a snapshot covers unless they lead up to it.
// Raft would keep some, though they may never have been committed, and as leader
// would one day pass them on as history.
func (s *logStore) alignWith(snapshot position) error {
	var l raft.Log
	switch err := s.GetLog(snapshot.index, &l); {
	case err == nil && l.Term == snapshot.term:
		return nil
	case err != nil && !errors.Is(err, raft.ErrLogNotFound):
		return err
	}
	return s.deleteThrough(snapshot.index)
}

func (s *logStore) Get(key []byte) ([]byte, error) { return s.db.Get(key) }

func (s *logStore) GetUint64(key []byte) (uint64, error) { return s.db.GetUint64(key) }

func (s *logStore) Set(key, value []byte) error {
	return s.write(func() error { return s.db.Set(key, value) })
}

func (s *logStore) SetUint64(key []byte, value uint64) error {
	set := func() error { return s.write(func() error { return s.db.SetUint64(key, value) }) }
	if string(key) != termKey {
		return set()
	}
	// Raft panics on an error here, so it is given none. If insist gives up, the
	// node has stopped: it can neither send nor store anything in the unsaved term.
	if saved, err := s.term(); err != nil || value > saved {
		_ = s.insist(set)
	}
	return nil
}

func (s *logStore) term() (uint64, error) {
	term, err := s.db.GetUint64([]byte(termKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return 0, nil
	}
	return term, err
}
