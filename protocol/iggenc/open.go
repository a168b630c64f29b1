package iggenc

import (
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
)

// CheckOpen fails if a program would misread a data set that is stored so. These
// are the checks that OPEN has IGGENC make.
func CheckOpen(p *keyplexv1.Program, s layout.Storage) error {
	mismatch := func(r Reason, cause, remedy string) error {
		return codes.PrefixMismatch.Because("%s (DIAG=IGGENC, RC=%d, RSN=X'%016X')", cause, ReturnCode, uint64(r)|uint64(Connect)).Try("%s", remedy)
	}
	switch {
	case p.GetExcp() && s.Type == layout.Extended:
		return codes.Invalid.Because("EXCP cannot open a data set of extended format").Try("use BSAM, or copy it with --dsntype large")
	case !s.Encrypted:
		return nil
	case !p.GetExcp() && (s.NoPrefixes || p.GetNoPrefixes()):
		return mismatch(NeedsEXCP, "only EXCP can open a data set whose blocks have no prefixes", "use the program that wrote it")
	case p.GetExcp() && !p.GetEncryptOk():
		return codes.OpenNotEnabled.Because("the data set is encrypted, and the program opens it for EXCP without DSENCRYPT=OK").
			Try("have the program call IGGENC, and set EncryptOK")
	case p.GetNoPrefixes() && !s.NoPrefixes:
		return mismatch(HasPrefixes, "the data set's blocks have prefixes, and the program expects none", "open it without NoPrefixes")
	case !p.GetNoPrefixes() && s.NoPrefixes:
		return mismatch(LacksPrefixes, "the data set's blocks have no prefixes, and the program expects them", "open it with NoPrefixes")
	}
	return nil
}
