// Package release says which build of Keyplex a program is.
package release

import (
	"runtime/debug"
	"strings"
	"sync"
)

// Version returns the module's version, and its commit if the build knew it.
func Version() string { return version() }

var version = sync.OnceValue(func() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "(unknown)"
	}
	for _, s := range info.Settings {
		// A version that no tag names ends in the commit already.
		if commit := s.Value[:min(len(s.Value), 12)]; s.Key == "vcs.revision" && !strings.Contains(info.Main.Version, commit) {
			return info.Main.Version + " " + commit
		}
	}
	return info.Main.Version
})
