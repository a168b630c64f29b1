package loadmod

import (
	"crypto/sha512"
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/internal/tod"
	"github.com/keyplex/keyplex/protocol/pds"
)

// A signing record has a header of 8 bytes:
//
//	0 X'88', 1 subtype, 2 version, 3 X'01' continued and X'02' a continuation,
//	4(2) length with the header, 6(2) zero
//
// Directory entry records go on with a count (2) and whole entries. The
// signature record goes on with:
//
//	0(16) time, 16 type, 17 version, 18(2) length of the signature, 20(32) zero,
//	52 the signature
const (
	// MaxSigningRecord is the length of the longest signing record.
	MaxSigningRecord = 1024

	headerSize = 8
	version    = 1

	entriesSubtype, signatureSubtype = 0, 1
	continued, continuation          = 0x01, 0x02

	forFetch, lastType = 0, 2
	signatureAt        = 52
	// uncovered is the part of a KDSA structure before the certificate's fingerprint.
	uncovered = 244
)

// Digest is the SHA-512 of all that a signature covers.
type Digest = [sha512.Size]byte

// coverage names this choice of bytes, and its version. IBM has not published its own.
const coverage = "KEYPLEX LOAD MODULE 1\n"

// digest hashes the blocks, each after its length, and then the content of the
// signature record with zeros for what signing yields.
func digest(blocks [][]byte, signature []byte) (d Digest) {
	h := sha512.New()
	h.Write([]byte(coverage))
	covered := slices.Clone(signature)
	clear(covered[signatureAt:][:uncovered])
	var length [4]byte
	for _, block := range append(slices.Clip(blocks), covered) {
		be.PutUint32(length[:], uint32(len(block)))
		h.Write(length[:])
		h.Write(block)
	}
	h.Sum(d[:0])
	return d
}

// Draft is a module that lacks only its signature.
type Draft struct {
	Digest Digest

	member    *pds.Member
	signature []byte
}

// Prepare returns the module as a certificate is to sign it, without any
// signature that it had. The module must be [Module.Whole].
func (m Module) Prepare(at time.Time, certificate codesig.Fingerprint) Draft {
	member := m.marked(signedBit)
	member.Blocks = append(member.Blocks, entryRecords(member.Entries)...)

	signature := make([]byte, signatureAt, signatureAt+codesig.KDSASize)
	be.PutUint64(signature, uint64(tod.Of(at)))
	signature[16], signature[17] = forFetch, version
	be.PutUint16(signature[18:], codesig.KDSASize)
	blank := codesig.KDSA{Fingerprint: certificate, HashAlgorithm: codesig.SHA512, SignatureAlgorithm: codesig.ECDSAP521}
	signature = append(signature, blank.Bytes()...)
	return Draft{digest(member.Blocks, signature), member, signature}
}

// Seal returns the signed member, given the KDSA structure for the draft's digest.
func (d Draft) Seal(kdsa []byte) *pds.Member {
	signature := record(signatureSubtype, 0, d.signature[:signatureAt], kdsa)
	return &pds.Member{Entries: d.member.Entries, Blocks: append(slices.Clip(d.member.Blocks), signature)}
}

func entryRecords(entries []pds.Entry) (records [][]byte) {
	for flags := byte(0); len(entries) > 0; flags = continuation {
		var content []byte
		n := 0
		for ; n < len(entries); n++ {
			longer := entries[n].Append(content)
			if headerSize+2+len(longer) > MaxSigningRecord {
				flags |= continued
				break
			}
			content = longer
		}
		records, entries = append(records, record(entriesSubtype, flags, be.AppendUint16(nil, uint16(n)), content)), entries[n:]
	}
	return records
}

func record(subtype, flags byte, head, tail []byte) []byte {
	b := slices.Concat([]byte{signingID, subtype, version, flags, 0, 0, 0, 0}, head, tail)
	be.PutUint16(b[4:], uint16(len(b)))
	return b
}
