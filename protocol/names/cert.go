package names

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyplex/keyplex/protocol/codes"
)

type (
	// Owner is whose a certificate or a ring is: a user's ID, or one of the
	// constants. In a request, empty means the caller.
	Owner string
	// CertLabel tells apart one owner's certificates. It keeps its case.
	CertLabel string
	// Ring names a key ring, and keeps its case; or a token, in upper case.
	Ring string
)

// The owners that are no user, spelled as RACF's R_datalib spells them.
const (
	CertAuth Owner = "*AUTH*"
	Site     Owner = "*SITE*"
	// Tokens owns the rings that ICSF calls tokens.
	Tokens Owner = "*TOKEN*"
)

// ParseOwner checks the owner of a certificate or a ring.
func ParseOwner(s string) (Owner, error) {
	if owner := Owner(Fold(s)); owner == CertAuth || owner == Site || owner == Tokens {
		return owner, nil
	}
	return parseAs[Owner](idGrammar, s)
}

// String spells the owner as RACDCERT's operand.
func (o Owner) String() string {
	switch o {
	case CertAuth:
		return "CERTAUTH"
	case Site:
		return "SITE"
	default:
		return "ID(" + string(o) + ")"
	}
}

// ParseCertLabel checks the label of a certificate, and drops blanks around it.
func ParseCertLabel(s string) (CertLabel, error) {
	label := strings.TrimSpace(s)
	if n := utf8.RuneCountInString(label); n == 0 || n > 32 || !utf8.ValidString(label) || strings.ContainsFunc(label, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return "", codes.Invalid.Because("%.80q cannot label a certificate", s).Try("use 1 to 32 printable characters")
	}
	return CertLabel(label), nil
}

var (
	ringGrammar = grammar{
		"key ring name", 237, letters + digits, letters + digits + "._-+:=",
		"use up to 237 letters, digits and any of . _ - + : =, such as SIGNING_RING",
	}
	tokenGrammar = grammar{"token name", 32, letters, letters + digits + ".", "use up to 32 letters, digits and dots, starting with a letter"}
)

// ParseRing checks the name of a ring that has this owner.
func ParseRing(owner Owner, s string) (Ring, error) {
	if owner == Tokens {
		return parseAs[Ring](tokenGrammar, s)
	}
	if _, err := ringGrammar.parse(s); err != nil {
		return "", err
	}
	return Ring(s), nil
}
