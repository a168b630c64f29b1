package codes

import "connectrpc.com/connect"

// The messages of IBM i's Cryptographic Services.
const (
	NotSpecial         Code = "CPF222E"
	BadSeed            Code = "CPF3C17"
	BadRandomLength    Code = "CPF3C19"
	ParameterOmitted   Code = "CPF3C1E"
	KEKMismatch        Code = "CPF9DC2"
	BadPadding         Code = "CPF9DC3"
	BadKEKAlgorithm    Code = "CPF9DC6"
	BadDHValue         Code = "CPF9DCA"
	BadDHLength        Code = "CPF9DCB"
	BadSignatureLength Code = "CPF9DCC"
	BadPadCharacter    Code = "CPF9DCD"
	BadAlgorithmFormat Code = "CPF9DD2"
	BadKeyDescription  Code = "CPF9DD3"
	BadClearLength     Code = "CPF9DD4"
	BadInputLength     Code = "CPF9DD5"
	KEKGone            Code = "CPF9DD7"
	KEKAlgorithmGone   Code = "CPF9DD8"
	BadEffectiveSize   Code = "CPF9DD9"
	BadKeyString       Code = "CPF9DDB"
	BadDHParameters    Code = "CPF9DDC"
	BadKeyLength       Code = "CPF9DDD"
	BadCipher          Code = "CPF9DDE"
	BadBlockLength     Code = "CPF9DDF"
	BadHash            Code = "CPF9DE0"
	BadIV              Code = "CPF9DE1"
	BadMACLength       Code = "CPF9DE2"
	BadMode            Code = "CPF9DE3"
	BadPadOption       Code = "CPF9DE4"
	BadScheme          Code = "CPF9DE5"
	BadPublicAlgorithm Code = "CPF9DE6"
	BadKeyType         Code = "CPF9DE7"
	BadKeyFormat       Code = "CPF9DE9"
	BadKeySize         Code = "CPF9DEA"
	BadExponent        Code = "CPF9DEB"
	BadProvider        Code = "CPF9DEC"
	BadFinalFlag       Code = "CPF9DED"
	ReservedNotZero    Code = "CPF9DEE"
	BadSignature       Code = "CPF9DEF"
	NotOnProvider      Code = "CPF9DF0"
	BadAlgorithmToken  Code = "CPF9DF1"
	AlgorithmGone      Code = "CPF9DF2"
	WrongContext       Code = "CPF9DF3"
	BadKeyToken        Code = "CPF9DF4"
	KeyGone            Code = "CPF9DF5"
	KeyNotEncryptable  Code = "CPF9DF6"
	KeyMismatch        Code = "CPF9DF7"
	BadDeviceName      Code = "CPF9DF8"
	NoDevice           Code = "CPF9DF9"
	OneCallOnly        Code = "CPF9DFA"
	ProviderConflict   Code = "CPF9DFB"
	BadKEK             Code = "CPF9DFC"
	NoDeviceAuthority  Code = "CPF9DFD"
	DeviceUnavailable  Code = "CPF9DFE"
	NotAllowed         Code = "CPF9DFF"
	BadRandomType      Code = "CPFBAF1"
	BadParity          Code = "CPFBAF2"
)

// JobEnded is Keyplex's own code for a job whose connection is gone.
const JobEnded Code = "job-ended"

var cryptoCodes = []definition{
	{JobEnded, "", connect.CodeAborted, "the job's connection has ended, and its contexts with it"},
	{NotSpecial, "Qc3", connect.CodePermissionDenied, "only an administrator may add seed"},
	{BadSeed, "Qc3", connect.CodeInvalidArgument, "the seed is too long"},
	{BadRandomLength, "Qc3", connect.CodeInvalidArgument, "too many random bytes are asked for"},
	{ParameterOmitted, "Qc3", connect.CodeInvalidArgument, "a description is missing or cut short"},
	{KEKMismatch, "Qc3", connect.CodeInvalidArgument, "the key-encrypting key does not suit its algorithm"},
	{BadPadding, "Qc3", connect.CodeInvalidArgument, "the data does not decrypt: its padding or its tag is wrong"},
	{BadKEKAlgorithm, "Qc3", connect.CodeInvalidArgument, "the algorithm cannot encrypt keys"},
	{BadDHValue, "Qc3", connect.CodeInvalidArgument, "the peer's Diffie-Hellman value is not valid"},
	{BadDHLength, "Qc3", connect.CodeInvalidArgument, "the Diffie-Hellman parameters are empty or too long"},
	{BadSignatureLength, "Qc3", connect.CodeInvalidArgument, "the signature is not as long as the key"},
	{BadPadCharacter, "Qc3", connect.CodeInvalidArgument, "the pad character is out of place"},
	{BadAlgorithmFormat, "Qc3", connect.CodeInvalidArgument, "the kind of algorithm description does not suit the call"},
	{BadKeyDescription, "Qc3", connect.CodeInvalidArgument, "the format of the key description is not known"},
	{BadClearLength, "Qc3", connect.CodeInvalidArgument, "the length of the clear data does not suit the algorithm"},
	{BadInputLength, "Qc3", connect.CodeInvalidArgument, "the length of the input does not suit the algorithm"},
	{KEKGone, "Qc3", connect.CodeNotFound, "the context of the key-encrypting key was destroyed"},
	{KEKAlgorithmGone, "Qc3", connect.CodeNotFound, "the context of the key-encrypting algorithm was destroyed"},
	{BadEffectiveSize, "Qc3", connect.CodeInvalidArgument, "the effective key size is not valid"},
	{BadKeyString, "Qc3", connect.CodeInvalidArgument, "the key is malformed, or does not unwrap"},
	{BadDHParameters, "Qc3", connect.CodeInvalidArgument, "the Diffie-Hellman parameters are not valid"},
	{BadKeyLength, "Qc3", connect.CodeInvalidArgument, "the length of the key does not suit its type"},
	{BadCipher, "Qc3", connect.CodeInvalidArgument, "the cipher is not known, or not for this call"},
	{BadBlockLength, "Qc3", connect.CodeInvalidArgument, "the cipher has no such block length"},
	{BadHash, "Qc3", connect.CodeInvalidArgument, "the hash is not known, or not for this call"},
	{BadIV, "Qc3", connect.CodeInvalidArgument, "the initialization vector does not suit the mode"},
	{BadMACLength, "Qc3", connect.CodeInvalidArgument, "the MAC length is not valid"},
	{BadMode, "Qc3", connect.CodeInvalidArgument, "the mode is not known, or not for this cipher or call"},
	{BadPadOption, "Qc3", connect.CodeInvalidArgument, "the pad option is not known, or not for this mode"},
	{BadScheme, "Qc3", connect.CodeInvalidArgument, "the RSA block format is not known, or not for this call"},
	{BadPublicAlgorithm, "Qc3", connect.CodeInvalidArgument, "the public-key algorithm is not known"},
	{BadKeyType, "Qc3", connect.CodeInvalidArgument, "the key type is not known, or not for this algorithm"},
	{BadKeyFormat, "Qc3", connect.CodeInvalidArgument, "the key format does not suit the key type"},
	{BadKeySize, "Qc3", connect.CodeInvalidArgument, "no key of that type and size can be made"},
	{BadExponent, "Qc3", connect.CodeInvalidArgument, "the public exponent is neither 3 nor 65537"},
	{BadProvider, "Qc3", connect.CodeInvalidArgument, "the provider is not known"},
	{BadFinalFlag, "Qc3", connect.CodeInvalidArgument, "the final operation flag is neither 0 nor 1"},
	{ReservedNotZero, "Qc3", connect.CodeInvalidArgument, "a reserved field is not zero"},
	{BadSignature, "Qc3", connect.CodeInvalidArgument, "the signature is false"},
	{NotOnProvider, "Qc3", connect.CodeFailedPrecondition, "the provider lacks the operation, algorithm or mode"},
	{BadAlgorithmToken, "Qc3", connect.CodePermissionDenied, "the job was never given this algorithm context, and must wait as a penalty"},
	{AlgorithmGone, "Qc3", connect.CodeNotFound, "the algorithm context was destroyed, or is another connection's"},
	{WrongContext, "Qc3", connect.CodeFailedPrecondition, "the algorithm context does not suit the call, or its operation has failed"},
	{BadKeyToken, "Qc3", connect.CodePermissionDenied, "the job was never given this key context, and must wait as a penalty"},
	{KeyGone, "Qc3", connect.CodeNotFound, "the key context or its stored key was destroyed, or is another connection's"},
	{KeyNotEncryptable, "Qc3", connect.CodeInvalidArgument, "the key's length does not suit the key-encrypting algorithm"},
	{KeyMismatch, "Qc3", connect.CodeInvalidArgument, "the key in a context or under a label does not suit the algorithm"},
	{BadDeviceName, "Qc3", connect.CodeInvalidArgument, "the device name is malformed, or given without the hardware provider"},
	{NoDevice, "Qc3", connect.CodeNotFound, "no node has the device's name"},
	{OneCallOnly, "Qc3", connect.CodeInvalidArgument, "RSA encryption cannot go on over several calls"},
	{ProviderConflict, "Qc3", connect.CodeFailedPrecondition, "the key or the operation under way is bound to the other provider"},
	{BadKEK, "Qc3", connect.CodeInvalidArgument, "the key-encrypting key is missing, or has too many others above it"},
	{NoDeviceAuthority, "Qc3", connect.CodePermissionDenied, "the user lacks authority to the device"},
	{DeviceUnavailable, "Qc3", connect.CodeUnavailable, "the device is another node's, or does not answer"},
	{NotAllowed, "Qc3", connect.CodePermissionDenied, "the cryptography is broken and not permitted, or the key's usage forbids it"},
	{BadRandomType, "Qc3", connect.CodeInvalidArgument, "the test stream is asked of the token"},
	{BadParity, "Qc3", connect.CodeInvalidArgument, "the parity is not known"},
}
