//go:build !unix

package secret

import "errors"

func lock([]byte) error { return errors.ErrUnsupported }

func unlock([]byte) {}
