package backup

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/nodedir"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/names"
)

const stampLayout = "20060102T150405Z"

// Schedule keeps a folder of one node's backups, each named
// keyplex-NODE-TIME-PATTERN.backup. The folder is all that it remembers.
type Schedule struct {
	config.Backup
	Name  names.Node
	Node  *cluster.Node
	Token *hsm.Token

	mu   sync.Mutex
	last time.Time
	err  error
}

// Status returns when the last backup was made, and why the next one failed.
func (s *Schedule) Status() (last time.Time, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last, s.err
}

// Work makes a backup if the newest is too old, or under another master key.
func (s *Schedule) Work(ctx context.Context) error {
	last, err := s.work(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, s.err = last, err
	return err
}

func (s *Schedule) work(ctx context.Context) (last time.Time, err error) {
	files, err := s.list()
	if err != nil {
		return last, err
	}
	if len(files) > 0 {
		newest := files[len(files)-1]
		last = newest.made
		if time.Since(last) < s.Every.Duration && newest.pattern == state.Registers.Get(s.Node.Local()).GetCurrent().Pattern().String() {
			return last, nil
		}
	}
	view, err := s.Node.Read(ctx)
	if err != nil {
		return last, err
	}
	pattern, err := MasterKey(view)
	if err != nil {
		return last, err
	}
	now := time.Now().UTC().Truncate(time.Second)
	if now.Equal(last) {
		return last, nil // names must sort by time
	}
	path := filepath.Join(s.Dir, fmt.Sprintf("keyplex-%s-%s-%s.backup", s.Name, now.Format(stampLayout), pattern))
	if err := nodedir.WriteFrom(path, func(f *os.File) error { return Write(ctx, f, s.Token, view) }); err != nil {
		return last, err
	}
	// Only now that a newer one is safe on the disk.
	for _, old := range files[:max(0, len(files)+1-s.Keep)] {
		if err := os.Remove(old.path); err != nil {
			return now, err
		}
	}
	return now, nil
}

type file struct {
	path, pattern string
	made          time.Time
}

var stampAndPattern = regexp.MustCompile(`^(\d{8}T\d{6}Z)-([0-9a-f]{16})\.backup$`)

// list returns this node's backups, oldest first. One dated in the future was
// made under a wrong clock; it is neither counted on nor removed.
func (s *Schedule) list() (files []file, err error) {
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(s.Dir)
	for _, entry := range entries {
		rest, ours := strings.CutPrefix(entry.Name(), "keyplex-"+string(s.Name)+"-")
		if m := stampAndPattern.FindStringSubmatch(rest); ours && m != nil {
			if made, err := time.Parse(stampLayout, m[1]); err == nil && !made.After(time.Now()) {
				files = append(files, file{filepath.Join(s.Dir, entry.Name()), m[2], made})
			}
		}
	}
	return files, err
}
