// Package record holds the values of the replicated state.
package record

import "github.com/keyplex/keyplex/hsm"

// Wrapped returns the record of a key that the token wrapped.
func Wrapped(k hsm.WrappedKey) *WrappedKey {
	return &WrappedKey{Master: k.Master[:], Kind: uint32(k.Kind), Blob: k.Blob, Check: k.Check[:]}
}

// ForToken is the reverse of [Wrapped].
func (w *WrappedKey) ForToken() hsm.WrappedKey {
	k := hsm.WrappedKey{Master: w.Pattern(), Kind: hsm.KeyKind(w.GetKind()), Blob: w.GetBlob()}
	copy(k.Check[:], w.GetCheck())
	return k
}

// Pattern names the master key that wraps w. It is zero if w is nil.
func (w *WrappedKey) Pattern() (p hsm.Pattern) {
	copy(p[:], w.GetMaster())
	return p
}

// Witnesses returns the witness of each register that is not empty, the
// current one first.
func (r *Registers) Witnesses() (all []*WrappedKey) {
	for _, w := range []*WrappedKey{r.GetCurrent(), r.GetOld(), r.GetNew()} {
		if w != nil {
			all = append(all, w)
		}
	}
	return all
}

// Witness returns the witness of the register that holds p, or nil.
func (r *Registers) Witness(p hsm.Pattern) *WrappedKey {
	for _, w := range r.Witnesses() {
		if w.Pattern() == p {
			return w
		}
	}
	return nil
}
