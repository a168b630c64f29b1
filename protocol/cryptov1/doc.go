// Package cryptov1 is the API of the general crypto service. Go programs are
// better served by the SDK, with the types of package qc3.
package cryptov1

// MaxDataBytes is the most clear data in one call, and in one AES-GCM message.
const MaxDataBytes = 1 << 20

// MaxCipherBytes leaves room beside [MaxDataBytes] for padding or a tag.
const MaxCipherBytes = MaxDataBytes + 32

// PenaltyHeader comes with a refusal to a job that has given a bad token. It is
// the milliseconds for which the job may use no context.
const PenaltyHeader = "Keyplex-Penalty"
