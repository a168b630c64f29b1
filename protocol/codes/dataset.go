package codes

import "connectrpc.com/connect"

// The codes that IBM defines for data sets.
const (
	FileMissing        Code = "213-04"
	KeyMissing         Code = "213-85"
	RecordTooShort     Code = "213-89"
	WrongKey           Code = "213-91"
	BadCell            Code = "213-95"
	NoDataSetAuthority Code = "913-38"
	NoKeyAuthority     Code = "913-84"
)

var dataSetCodes = []definition{
	{FileMissing, "IEC143I", connect.CodeNotFound, "the cataloged file is not on its volume"},
	{KeyMissing, "IEC143I", connect.CodeFailedPrecondition, "no key has the data set's label"},
	{RecordTooShort, "IEC143I", connect.CodeInvalidArgument, "records or blocks are under the 16 bytes that encryption needs"},
	{WrongKey, "IEC143I", connect.CodeFailedPrecondition, "the label now names another key than the one that encrypted the data set"},
	{BadCell, "IEC143I", connect.CodeInvalidArgument, "a field of the encryption cell is not valid"},
	{NoDataSetAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the data set"},
	{NoKeyAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the key label"},
}
