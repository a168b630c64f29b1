// Package vboot holds the numbers and names of Validated Boot, which its
// messages, wait states, reports and SMF records share.
package vboot

import (
	"fmt"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Mode is a kind of IPL.
type Mode string

// The modes.
const (
	// Enforce stops at the first failure. It is IBM's "Secure Boot" option.
	Enforce Mode = "enforce"
	// Audit records every failure and goes on.
	Audit Mode = "audit"
	// CCW is the older IPL, which validates nothing.
	CCW Mode = "ccw"
	// Auto asks for the mode of the LPAR's last IPL, as AUTOIPL does.
	Auto Mode = "auto"
)

// ParseMode checks the name of a mode.
func ParseMode(s string) (Mode, error) {
	if m := Mode(strings.ToLower(s)); m == Enforce || m == Audit || m == CCW || m == Auto {
		return m, nil
	}
	return "", codes.Invalid.Because("there is no mode of IPL %.40q", s).Try("use enforce, audit, ccw, or auto for that of the last IPL")
}

// Phase is the part of an IPL that fetches a module, VB_AA_DSNE_ModE_FetchType.
type Phase uint8

// The phases, in their order.
const (
	IPL Phase = iota
	Nucleus
	NIP
	LPA
)

func (p Phase) String() string { return nameOf(p, []string{"IPL", "Nucleus", "NIP", "LPA"}) }

// MarshalText returns the phase's name.
func (p Phase) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// Reason is why a module fails validation. Zero is no failure.
type Reason uint16

// The reasons, with IBM's numbers.
const (
	NotSigned Reason = iota + 1
	EntryNotFound
	EntryMismatch
	SignatureNotFound
	BadHashAlgorithm
	BadSignatureAlgorithm
	BadHash
	NoMatchingKey
	VerificationFailed
	Overlay
	BadVersion
	MachineLoader
)

// String returns the reason as IEAVBPRT names it.
func (r Reason) String() string {
	return nameOf(r, []string{
		NotSigned:             "Module was not signed",
		EntryNotFound:         "Directory entry not found",
		EntryMismatch:         "Directory entry did not match",
		SignatureNotFound:     "Signature not found",
		BadHashAlgorithm:      "Hash algorithm not valid",
		BadSignatureAlgorithm: "Signature algorithm not valid",
		BadHash:               "Hash value not correct",
		NoMatchingKey:         "No certificate with matching key ID",
		VerificationFailed:    "Signature verification failed",
		Overlay:               "Overlay module",
		BadVersion:            "Signature record version not valid",
		MachineLoader:         "Machine loader detected error(s)",
	})
}

// Discard is why a certificate is not used. Zero is a good one.
type Discard uint8

// The reasons, with IBM's numbers.
const (
	NotYetValid Discard = iota + 1
	Expired
	BadKey
	BadKeyType
	BadKeyIDLength
	BadHashType
	BadHashLength
)

// String returns the reason as IEA980I names it.
func (d Discard) String() string {
	return nameOf(d, []string{
		NotYetValid: "Not valid yet", Expired: "Expired", BadKey: "Key is not valid", BadKeyType: "Key type is not valid",
		BadKeyIDLength: "Key ID length is not valid", BadHashType: "Hash type is not valid", BadHashLength: "Hash length is not valid",
	})
}

// LoaderError is what the machine loader found wrong with the IPL text or the
// volume's label. IBM has not published its values, so these are Keyplex's own.
type LoaderError uint32

// The machine loader's errors.
const (
	LoaderUnsigned LoaderError = iota + 1
	LoaderMalformed
	LoaderNoKey
	LoaderMismatch
)

// Reason returns the failure that the error is recorded as.
func (e LoaderError) Reason() Reason {
	switch e {
	case LoaderUnsigned:
		return NotSigned
	case LoaderMismatch:
		return VerificationFailed
	default:
		return MachineLoader
	}
}

// WaitCode is the code of a wait state, in hex. Empty is none.
type WaitCode string

// The wait states, and those of their reasons that are no [Reason].
const (
	WaitValidation WaitCode = "EC9"
	WaitNoSCM      WaitCode = "A2D"
	WaitSCMFull    WaitCode = "03C"

	NoCertificates = 0x106 // of EC9
	PagingBarred   = 0x04  // of 03C
)

// PSW returns the program status word of a system that has stopped.
func (c WaitCode) PSW(reason uint32) string { return fmt.Sprintf("000A0000 80%03X%s", reason, c) }

func nameOf[Number ~uint8 | ~uint16](n Number, all []string) string {
	if int(n) < len(all) && all[n] != "" {
		return all[n]
	}
	return fmt.Sprintf("Unknown (%d)", uint16(n))
}
