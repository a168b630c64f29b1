//go:build !amd64 || purego

package p521

import "github.com/keyplex/keyplex/accel/p521/internal/residue"

// Without assembly, the portable path is the only one, and it has no tables.

type keyTable struct{}

func (path) sign(items []Signing, mode nonceMode) { signPortably(items, mode) }

func (path) verifyVarTime(items []Verification) { verifyPortably(items) }

func (path) publicPoint(*residue.Int) ([]byte, bool) { return nil, false }

func (*PublicKey) precompute() {}
