// Package iggenc is the parameters and the reason codes of IBM's IGGENC macro,
// by which a program that bypasses the access methods encrypts blocks as they do.
package iggenc

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
)

// Function is what a call asks for. It is the last digit of a reason code.
type Function uint8

// The functions.
const (
	Connect Function = iota + 1
	Encrypt
	Decrypt
	Disconnect
)

// Reason is why a call failed: a reason code without its function and its
// diagnostic bytes. It is an error, to be tested for with [errors.Is].
type Reason uint16

// The reasons that can arise here, with IBM's names.
const (
	MissingList     Reason = 0x0110 // IGGENCReaAddr
	BadToken        Reason = 0x0140 // IGGENCReaToken
	ClosedDCB       Reason = 0x0150 // IGGENCReaDEBErr
	BadType         Reason = 0x0210 // IGGENCReaType
	BadKeyLength    Reason = 0x0220 // IGGENCReaKLen
	BadKeyLabel     Reason = 0x0230 // IGGENCReaKLab
	BadMode         Reason = 0x0240 // IGGENCReaMode
	NoCell          Reason = 0x0410 // IGGENCReaNoEncCell
	KeyUnavailable  Reason = 0x0610 // IGGENCReaICSErr
	CipherFailed    Reason = 0x0810 // IGGENCReaBCFErr
	BadVerification Reason = 0x0910 // IGGENCReaVerErr
	CatalogFailed   Reason = 0x0A10 // IGGENCReaCatErr
	NotAuthorized   Reason = 0x0B10 // IGGENCReaKeyAcc
	NoBuffers       Reason = 0x0C10 // IGGENCReaBuffCnt
	ShortBuffer     Reason = 0x0D10 // IGGENCReaBuffLen
	MissingBuffer   Reason = 0x0E10 // IGGENCReaBuffAddr
	MissingPrefix   Reason = 0x0F10 // IGGENCReaPfxAddr
	BadBuffer       Reason = 0x1010 // IGGENCReaBuffInv
	NotEncrypted    Reason = 0x1110 // IGGENCReaNonEncDS
	NotEnabled      Reason = 0x1210 // IGGENCReaEncNotOk
	ServiceFailed   Reason = 0x1310 // IGGENCReaEncSysErr
	HasPrefixes     Reason = 0x1510 // IGGENCReaNpDCBE
	LacksPrefixes   Reason = 0x1520 // IGGENCReaNpCtlg
	NeedsEXCP       Reason = 0x1530 // IGGENCReaNpInvDCB
)

func (r Reason) Error() string { return fmt.Sprintf("IGGENC reason X'%04X'", uint16(r)) }

// ReturnCode is that of every call that fails.
const ReturnCode = 8

// Error is a call that failed. It unwraps to its [Reason] and to its cause.
type Error struct {
	// Code is the whole reason code, as IBM lays it out.
	Code  uint64
	Cause error
}

// Fail returns the error of a function. The diagnostic bytes must be in place.
func (f Function) Fail(r Reason, diagnostic uint64, cause error) error {
	switch r { // IBM gives these one last digit
	case ServiceFailed:
		f = 0
	case ClosedDCB, NotEnabled:
		f = Connect
	default:
	}
	return &Error{diagnostic | uint64(r) | uint64(f), cause}
}

func (e *Error) Error() string {
	return fmt.Sprintf("IGGENC RC=%d RSN=X'%016X': %v", ReturnCode, e.Code, e.Cause)
}

func (e *Error) Unwrap() []error { return []error{Reason(e.Code) &^ 0xF, e.Cause} }

// Explain gives a reason code to the failure of a cell, of the cluster or of the
// cipher. Nil stays nil.
func (f Function) Explain(err error) error {
	// The service's own return code, 8, and for ICSF its reason for an unknown label.
	const refused, noSuchLabel = 8 << 56, 0x271C << 32
	if field, ok := errors.AsType[*encrypta.FieldError](err); ok {
		if field.Field == encrypta.FieldVerification {
			return f.Fail(BadVerification, 0, err)
		}
		var diagnostic [8]byte
		shown := field.Value[:min(len(field.Value), 5)]
		copy(diagnostic[5-len(shown):], shown)
		return f.Fail(BadType+Reason(field.Field-encrypta.FieldAlgorithm)<<4, binary.BigEndian.Uint64(diagnostic[:]), err)
	}
	refusal, ok := codes.From(err)
	switch {
	case err == nil:
		return nil
	case !ok || refusal.Code == codes.Internal:
		return f.Fail(ServiceFailed, 0, err)
	}
	switch refusal.Code {
	case codes.BadCell:
		return f.Fail(NoCell, 0, err)
	case codes.KeyMissing:
		return f.Fail(KeyUnavailable, refused|noSuchLabel, err)
	case codes.Damaged, codes.Unsupported:
		return f.Fail(KeyUnavailable, refused, err)
	case codes.WrongKey:
		return f.Fail(BadVerification, 0, err)
	case codes.NoKeyAuthority, codes.NoDataSetAuthority, codes.Denied, codes.Unauthenticated:
		return f.Fail(NotAuthorized, refused, err)
	case codes.CipherFailed, codes.CipherUnusable:
		return f.Fail(CipherFailed, refused, err)
	default:
		return f.Fail(CatalogFailed, 0, err)
	}
}
