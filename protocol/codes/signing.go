package codes

import "connectrpc.com/connect"

// The codes of R_PgmSignVer: SAF's return code, RACF's, and RACF's reason.
const (
	SignNotLoader       Code = "8/8/12"
	SignNoData          Code = "8/8/16"
	SignOutOfOrder      Code = "8/8/100"
	SignNoProfile       Code = "8/8/104"
	SignBadRingName     Code = "8/8/108"
	SignNoRing          Code = "8/8/112"
	SignNoRingAuthority Code = "8/8/116"
	SignChainIncomplete Code = "8/8/120"
	SignTooManyCerts    Code = "8/8/124"
	SignBadAuthority    Code = "8/8/128"
	SignNoPrivateKey    Code = "8/8/132"
	SignBadKeyUsage     Code = "8/8/136"
	SignBadCertAlg      Code = "8/8/140"
	SignBadKey          Code = "8/8/144"
	SignBadHash         Code = "8/8/148"
	SignOutOfDate       Code = "8/8/152"
	SignNoKeyID         Code = "8/8/156"
	SignBadFormat       Code = "8/100/40"
)

// ICSF's refusals: its function, its return code 8, and its reason.
const (
	SignDeniedCreate  Code = "8/20/0x01083E80"
	SignDeniedSign    Code = "8/20/0x02083E80"
	SignDeniedDelete  Code = "8/20/0x03083E80"
	SignDeniedService Code = "8/20/0x04083E80"
	SignDeniedLabel   Code = "8/20/0x04083E84"
	SignDeniedToken   Code = "8/20/0x04080BF7"
)

// A field of a function's parameter list, by its offset.
const (
	SignBadProgramName   Code = "8/104/12"
	InterrogateDirective Code = "8/104/16"
	InterrogateLogString Code = "8/104/24"
	InterrogateEvent     Code = "8/104/32"
	VerifyLogString      Code = "8/104/40"
	VerifyDirective      Code = "8/104/48"
)

// Why a signature fails, and a program is not to be loaded.
const (
	LoadRefused           Code = "8/8/0"
	VerifyMalformed       Code = "8/16/4"
	VerifyBadAlgorithm    Code = "8/16/8"
	VerifyRevoked         Code = "8/16/12"
	VerifyChainIncomplete Code = "8/16/16"
	VerifyBadAuthority    Code = "8/16/20"
	VerifyBadKeyUsage     Code = "8/16/24"
	VerifyBadCertAlg      Code = "8/16/28"
	VerifyBadKey          Code = "8/16/32"
	VerifyOutOfDate       Code = "8/16/36"
	VerifyMismatch        Code = "8/16/40"
	VerifyBadCertificate  Code = "8/16/44"
	VerifyUntrusted       Code = "8/16/100"
	VerifyNoProfile       Code = "8/16/104"
	VerifyBadProfile      Code = "8/16/108"
	VerifyNoRing          Code = "8/16/112"
)

const pgmSignVer = "R_PgmSignVer"

var signingCodes = []definition{
	{LoadRefused, pgmSignVer, connect.CodePermissionDenied, "the directive does not let a program with no signature be loaded"},
	{SignNotLoader, pgmSignVer, connect.CodePermissionDenied, "only a loader may interrogate a directive, or have a verification audited"},
	{SignNoData, pgmSignVer, connect.CodeInvalidArgument, "there is no data to sign"},
	{SignOutOfOrder, pgmSignVer, connect.CodeFailedPrecondition, "the program's operation has begun already, or has not begun"},
	{SignNoProfile, pgmSignVer, connect.CodeFailedPrecondition, "no signing profile names a key ring for the user"},
	{SignBadRingName, pgmSignVer, connect.CodeInvalidArgument, "the name of the key ring or token is not well formed"},
	{SignNoRing, pgmSignVer, connect.CodeNotFound, "the key ring or token is missing, or has no trusted default certificate"},
	{SignNoRingAuthority, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to the key ring or token"},
	{SignChainIncomplete, pgmSignVer, connect.CodeFailedPrecondition, "the ring lacks an issuer of the signing certificate"},
	{SignTooManyCerts, pgmSignVer, connect.CodeFailedPrecondition, "the chain has over 10 certificates, or the ring over 50"},
	{SignBadAuthority, pgmSignVer, connect.CodeFailedPrecondition, "an issuer in the chain may not sign certificates"},
	{SignNoPrivateKey, pgmSignVer, connect.CodeFailedPrecondition, "the signing certificate has no private key"},
	{SignBadKeyUsage, pgmSignVer, connect.CodeFailedPrecondition, "the signing certificate's key usage does not allow signing code"},
	{SignBadCertAlg, pgmSignVer, connect.CodeFailedPrecondition, "a certificate in the chain is signed with an algorithm that the format does not allow"},
	{SignBadKey, pgmSignVer, connect.CodeFailedPrecondition, "a key is of a type or size, or in a place, that the format does not allow"},
	{SignBadHash, pgmSignVer, connect.CodeInvalidArgument, "the hash is not the format's"},
	{SignOutOfDate, pgmSignVer, connect.CodeFailedPrecondition, "a certificate in the chain is expired or not yet valid"},
	{SignNoKeyID, pgmSignVer, connect.CodeFailedPrecondition, "the signing certificate has no subject key identifier"},
	{VerifyMalformed, pgmSignVer, connect.CodeInvalidArgument, "the signature is missing or damaged"},
	{VerifyBadAlgorithm, pgmSignVer, connect.CodeInvalidArgument, "the signature's algorithm is not the format's"},
	{VerifyRevoked, pgmSignVer, connect.CodePermissionDenied, "the signer's certificate is marked NOTRUST"},
	{VerifyChainIncomplete, pgmSignVer, connect.CodePermissionDenied, "the signature's chain does not reach a root"},
	{VerifyBadAuthority, pgmSignVer, connect.CodePermissionDenied, "an issuer in the signature's chain may not sign certificates"},
	{VerifyBadKeyUsage, pgmSignVer, connect.CodePermissionDenied, "the signer's key usage does not allow signing code"},
	{VerifyBadCertAlg, pgmSignVer, connect.CodePermissionDenied, "a certificate in the signature is signed with an algorithm that is not allowed"},
	{VerifyBadKey, pgmSignVer, connect.CodePermissionDenied, "a key in the signature is of a type or size that is not allowed"},
	{VerifyOutOfDate, pgmSignVer, connect.CodePermissionDenied, "a certificate was not valid at the time of signing"},
	{VerifyMismatch, pgmSignVer, connect.CodePermissionDenied, "the data or its signature has changed"},
	{VerifyBadCertificate, pgmSignVer, connect.CodeInvalidArgument, "a certificate in the signature cannot be read"},
	{VerifyUntrusted, pgmSignVer, connect.CodePermissionDenied, "the signer is not one that is trusted"},
	{VerifyNoProfile, pgmSignVer, connect.CodeFailedPrecondition, "no profile names the verification ring"},
	{VerifyBadProfile, pgmSignVer, connect.CodeFailedPrecondition, "the profile's APPLDATA does not name a verification ring"},
	{VerifyNoRing, pgmSignVer, connect.CodeFailedPrecondition, "the verification ring is missing"},
	{SignDeniedCreate, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to CSFSERV CSF1TRC"},
	{SignDeniedSign, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to CSFSERV CSF1PKS"},
	{SignDeniedDelete, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to CSFSERV CSF1TRD"},
	{SignDeniedService, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to CSFSERV CSFDSG"},
	{SignDeniedLabel, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to the signing key's label"},
	{SignDeniedToken, pgmSignVer, connect.CodePermissionDenied, "the user lacks authority to the token that has the signing key"},
	{SignBadFormat, pgmSignVer, connect.CodeInvalidArgument, "there is no such format of signature"},
	{SignBadProgramName, pgmSignVer, connect.CodeInvalidArgument, "a program's name has 1 to 8 characters"},
	{InterrogateDirective, pgmSignVer, connect.CodeInvalidArgument, "VERINTER's directive is missing or not valid"},
	{InterrogateLogString, pgmSignVer, connect.CodeInvalidArgument, "VERINTER's log string has over 255 bytes"},
	{InterrogateEvent, pgmSignVer, connect.CodeInvalidArgument, "VERINTER's event is not valid"},
	{VerifyLogString, pgmSignVer, connect.CodeInvalidArgument, "VERFINAL's log string has over 255 bytes"},
	{VerifyDirective, pgmSignVer, connect.CodeInvalidArgument, "VERFINAL's directive is not valid"},
}
