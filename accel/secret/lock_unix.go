//go:build unix

package secret

import "golang.org/x/sys/unix"

func lock(span []byte) error { return unix.Mlock(span) }

func unlock(span []byte) { _ = unix.Munlock(span) }
