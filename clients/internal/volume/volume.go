// Package volume is the agent's side of a data set on disk: its file.
package volume

import (
	"os"
	"path/filepath"

	"github.com/keyplex/keyplex/clients/internal/writeback"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/names"
)

// Set is a folder that holds a folder for each volume.
type Set string

// Path returns where a generation of a data set lies.
func (s Set) Path(volume names.Volume, name names.DataSet, g dsfile.Generation) string {
	return filepath.Join(string(s), string(volume), dsfile.FileName(name, g))
}

// Remove deletes a generation's file. It is no fault if another agent was first.
func Remove(path string) error {
	if err := os.Remove(path); !os.IsNotExist(err) {
		return err
	}
	return nil
}

// makeDir is [os.MkdirAll], made durable.
func makeDir(path string) error {
	if _, err := os.Stat(path); !os.IsNotExist(err) {
		return err
	}
	if err := makeDir(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o777); err != nil && !os.IsExist(err) {
		return err
	}
	return writeback.SyncDir(filepath.Dir(path))
}
