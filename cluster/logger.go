package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// quietPeriod is how long repeats of a message are kept to the debug level.
const quietPeriod = time.Minute

// newRaftLogger returns a logger for Raft that writes to log until ctx ends.
// Raft recovers from what it calls errors, so each level is taken down by one.
func newRaftLogger(ctx context.Context, log *slog.Logger) hclog.Logger {
	l := hclog.NewInterceptLogger(&hclog.LoggerOptions{Level: hclog.Off, Output: io.Discard})
	l.RegisterSink(&raftSink{ctx: ctx, log: log, lastSaid: make(map[string]time.Time)})
	return l
}

type raftSink struct {
	ctx context.Context
	log *slog.Logger

	mu       sync.Mutex
	lastSaid map[string]time.Time // Raft's messages are constants, so this is small
}

func (s *raftSink) Accept(_ string, from hclog.Level, msg string, args ...any) {
	level := slog.LevelDebug
	if from >= hclog.Warn && !routine(args) && s.fresh(msg) {
		level = slog.LevelInfo
		if from >= hclog.Error {
			level = slog.LevelWarn
		}
	}
	if s.ctx.Err() != nil || !s.log.Enabled(s.ctx, level) {
		return
	}
	attrs := make([]slog.Attr, 0, len(args)/2)
	for ; len(args) >= 2; args = args[2:] {
		attrs = append(attrs, slog.String(text(args[0]), text(args[1])))
	}
	s.log.LogAttrs(s.ctx, level, "raft: "+msg, attrs...)
}

func (s *raftSink) fresh(msg string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lastSaid[msg]) < quietPeriod {
		return false
	}
	s.lastSaid[msg] = time.Now()
	return true
}

// routine recognizes the "error" by which Raft finds that a peer lags.
func routine(args []any) bool {
	for _, arg := range args {
		if err, ok := arg.(error); ok && errors.Is(err, raft.ErrLogNotFound) {
			return true
		}
	}
	return false
}

func text(arg any) string {
	if f, ok := arg.(hclog.Format); ok && len(f) > 0 {
		return fmt.Sprintf(fmt.Sprint(f[0]), f[1:]...)
	}
	return fmt.Sprint(arg)
}
