package masterkey

// TokenAnswers reports whether the token answered when it was last asked.
func (h *Holder) TokenAnswers() bool {
	inv := h.inventory.Load()
	return inv != nil && inv.err == nil
}
