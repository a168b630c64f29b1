// Package codes declares every reason for which Keyplex refuses a request.
//
// A [Code] is an error, so callers test for one with [errors.Is]:
//
//	if errors.Is(err, codes.NoKeyAuthority) { ... }
package codes

import "connectrpc.com/connect"

// Code is IBM's abend and reason code where one exists, else a short word.
type Code string

// The codes that IBM defines.
const (
	FileMissing        Code = "213-04"
	KeyMissing         Code = "213-85"
	RecordTooShort     Code = "213-89"
	WrongKey           Code = "213-91"
	BadCell            Code = "213-95"
	NoDataSetAuthority Code = "913-38"
	NoKeyAuthority     Code = "913-84"
)

// Keyplex's own codes.
const (
	Invalid         Code = "invalid"
	NotFound        Code = "not-found"
	Exists          Code = "exists"
	InUse           Code = "in-use"
	NotReady        Code = "not-ready"
	Superseded      Code = "superseded"
	Damaged         Code = "damaged"
	NoSpace         Code = "no-space"
	Unauthenticated Code = "unauthenticated"
	Denied          Code = "denied"
	NoQuorum        Code = "no-quorum"
	Unavailable     Code = "unavailable"
	OutcomeUnknown  Code = "outcome-unknown"
	Internal        Code = "internal"
)

// definition is all that is known of a code.
type definition struct {
	Code Code
	// Message is the ID of the z/OS message that reports the code, if any.
	Message string
	Status  connect.Code
	Meaning string
}

var definitions = []definition{
	{FileMissing, "IEC143I", connect.CodeNotFound, "the cataloged file is not on its volume"},
	{KeyMissing, "IEC143I", connect.CodeFailedPrecondition, "no key has the data set's label"},
	{RecordTooShort, "IEC143I", connect.CodeInvalidArgument, "records or blocks are under the 16 bytes that encryption needs"},
	{WrongKey, "IEC143I", connect.CodeFailedPrecondition, "the label now names another key than the one that encrypted the data set"},
	{BadCell, "IEC143I", connect.CodeInvalidArgument, "a field of the encryption cell is not valid"},
	{NoDataSetAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the data set"},
	{NoKeyAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the key label"},

	{Invalid, "", connect.CodeInvalidArgument, "a name, option or file is not acceptable"},
	{NotFound, "", connect.CodeNotFound, "nothing has that name"},
	{Exists, "", connect.CodeAlreadyExists, "the name is taken"},
	{InUse, "", connect.CodeFailedPrecondition, "something else still depends on it"},
	{NotReady, "", connect.CodeFailedPrecondition, "another step must come first"},
	{Superseded, "", connect.CodeAborted, "the data set was replaced or deleted while it was open"},
	{Damaged, "", connect.CodeDataLoss, "stored data is cut or altered"},
	{NoSpace, "", connect.CodeResourceExhausted, "the disk is full"},
	{Unauthenticated, "", connect.CodeUnauthenticated, "the certificate is expired, revoked or of another cluster"},
	{Denied, "", connect.CodePermissionDenied, "the user lacks authority for the request"},
	{NoQuorum, "", connect.CodeUnavailable, "no majority of the nodes is in touch"},
	{Unavailable, "", connect.CodeUnavailable, "the node or its token cannot serve now; nothing was changed"},
	{OutcomeUnknown, "", connect.CodeUnavailable, "contact was lost during a change, which may or may not have been made"},
	{Internal, "", connect.CodeInternal, "a fault in Keyplex; the node's log has the detail"},
}

// Error returns the code and its meaning.
func (c Code) Error() string { return string(c) + ": " + c.definition().Meaning }

// Transient reports whether another node, or the same one later, may succeed.
func (c Code) Transient() bool { return c.definition().Status == connect.CodeUnavailable }

func (c Code) definition() definition {
	for _, d := range definitions {
		if d.Code == c {
			return d
		}
	}
	return definition{Code: c, Status: connect.CodeUnknown, Meaning: "a code of a later version"}
}
