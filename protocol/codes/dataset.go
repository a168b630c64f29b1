package codes

import "connectrpc.com/connect"

// The codes that IBM defines for data sets.
const (
	CipherFailed       Code = "002-47"
	EXCPNotEnabled     Code = "002-48"
	BlockTooShort      Code = "002-F2"
	FileMissing        Code = "213-04"
	KeyMissing         Code = "213-85"
	CipherUnusable     Code = "213-87"
	RecordTooShort     Code = "213-89"
	WrongKey           Code = "213-91"
	BadCell            Code = "213-95"
	PrefixMismatch     Code = "213-99"
	OpenNotEnabled     Code = "213-9A"
	TapeTooShort       Code = "613-A8"
	NoDataSetAuthority Code = "913-38"
	NoKeyAuthority     Code = "913-84"
	NotEncryptable     Code = "IGD17151I"
	DumpEncryptable    Code = "ADR374E"
	KeyDecryptsOnly    Code = "D5E"
)

// Keyplex's own codes for data sets.
const (
	Held        Code = "held"
	Migrated    Code = "migrated"
	KeyArchived Code = "key-archived"
)

var dataSetCodes = []definition{
	{Held, "", connect.CodeAborted, "others have the data set open, and it has many readers or one writer"},
	{Migrated, "", connect.CodeFailedPrecondition, "the data set is in the archive, and must be recalled first"},
	{KeyArchived, "", connect.CodeFailedPrecondition, "the key is archived, and no XFACILIT profile allows the use of archived keys"},
	{KeyDecryptsOnly, "", connect.CodeFailedPrecondition, "ICSF's return code 8 with this reason: the key is archived, and may only decrypt"},
	{DumpEncryptable, "", connect.CodeFailedPrecondition, "the output of a dump would be an encrypted data set of basic or large format"},
	{CipherFailed, "IEC036I", connect.CodeInternal, "the agent's cipher failed on a block"},
	{EXCPNotEnabled, "IEC036I", connect.CodeFailedPrecondition, "EXCP on an encrypted data set that is open for BSAM or QSAM, without DSENCRYPT=OK"},
	{BlockTooShort, "IEC036I", connect.CodeInvalidArgument, "the block is under the 16 bytes that encryption needs"},
	{FileMissing, "IEC143I", connect.CodeNotFound, "the cataloged file is not on its volume"},
	{KeyMissing, "IEC143I", connect.CodeFailedPrecondition, "no key has the data set's label"},
	{CipherUnusable, "IEC143I", connect.CodeInternal, "the agent's cipher cannot be set up, as when its self test fails"},
	{RecordTooShort, "IEC143I", connect.CodeInvalidArgument, "LRECL or BLKSIZE is under what encryption needs"},
	{WrongKey, "IEC143I", connect.CodeFailedPrecondition, "the label now names another key than the one that encrypted the data set"},
	{BadCell, "IEC143I", connect.CodeInvalidArgument, "a field of the encryption cell is not valid"},
	{PrefixMismatch, "IEC143I", connect.CodeFailedPrecondition, "the program and the data set disagree on whether blocks have prefixes"},
	{OpenNotEnabled, "IEC143I", connect.CodeFailedPrecondition, "an encrypted data set is opened for EXCP without DSENCRYPT=OK"},
	{TapeTooShort, "IEC147I", connect.CodeInvalidArgument, "LRECL or BLKSIZE is under what an encrypted tape needs"},
	{NoDataSetAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the data set"},
	{NoKeyAuthority, "IEC150I", connect.CodePermissionDenied, "the user lacks authority to the key label"},
	{NotEncryptable, "", connect.CodeFailedPrecondition, "a key label is given for a type of data set that may not be encrypted"},
}
