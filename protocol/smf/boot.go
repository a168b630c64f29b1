package smf

import (
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/internal/tod"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// SystemStatus is the type of a [Boot], among others.
const SystemStatus Type = 90

// Boot is type 90 subtype 42, the outcome of a validated boot. What does not fit
// in one record goes on in others. Offsets count from the start of the record.
//
//	offset length
//	    20      8  offset, length and count of the product section, which opens with the subtype
//	    28      8  the same of the data section:
//	    +0      1  X'80' a continuation, X'40' continued
//	    +1      1  X'80' enforce mode, X'40' audit mode
//	    +2      2  number of the part
//	    +8      8  in part 0, the counts of all failures and of those with no entry
//	   +16     24  offset, length and count of the failures, the certificates and the discarded ones
type Boot struct {
	Header
	Mode      vboot.Mode `json:"mode"`
	Part      uint16     `json:"part"`
	Continued bool       `json:"continued"`

	FailureCount uint32            `json:"failure_count"`
	Untracked    uint32            `json:"untracked_failures"` // SMF90T42_NumFailures_NoDSNE
	Failures     []BootFailure     `json:"failures"`
	Certificates []BootCertificate `json:"certificates"`
	Discarded    []BootCertificate `json:"discarded"`
}

// BootFailure is an audit entry, SMF90T42_Audit.
type BootFailure struct {
	Module  pds.Name      `json:"module"`
	DataSet names.DataSet `json:"data_set"`
	Volume  names.Volume  `json:"volume"`
	Reason  vboot.Reason  `json:"reason"`
	Failed  time.Time     `json:"failed"`
	// InDataSet counts the failures of the whole data set.
	InDataSet uint32 `json:"data_set_failures"`

	// These are zero unless the module's signature was found.
	Signed      time.Time           `json:"signed,omitzero"`
	KeyID       codesig.KeyID       `json:"key_id,omitzero"`
	Fingerprint codesig.Fingerprint `json:"fingerprint,omitzero"`

	// These are for IEAIPL00. The component is 1 for the IPL text and 2 for the volume's label.
	LoaderError     vboot.LoaderError `json:"loader_error,omitempty"`
	LoaderComponent uint16            `json:"loader_component,omitempty"`
}

// HasSignature reports whether the module's signature was found, SMF90T42_A_FoundSig.
func (f BootFailure) HasSignature() bool {
	return !f.Signed.IsZero() || f.KeyID != codesig.KeyID{} || f.Fingerprint != codesig.Fingerprint{}
}

// BootCertificate is a certificate extract, SMF90T42_CX or SMF90T42_Bad_CX.
type BootCertificate struct {
	Name        string              `json:"name"`
	Fingerprint codesig.Fingerprint `json:"fingerprint"`
	KeyID       codesig.KeyID       `json:"key_id"`
	NotBefore   time.Time           `json:"not_before"`
	NotAfter    time.Time           `json:"not_after"`
	Uses        uint32              `json:"uses"`
	Discard     vboot.Discard       `json:"discard,omitempty"`
}

const (
	bootSubtype = 42
	// Type 90 has its subtype in the product section. Putting that section at
	// offset 42 also shows the subtype where other records have theirs.
	productAt, productSize = bootSubtype, 12
	bootDataAt             = 56
	bootHeaderSize         = 56
	longestBoot            = 32756

	failureSize, certificateSize, discardedSize = 140, 140, 136

	notFirst, notLast        = 0x80, 0x40
	enforceMode, auditMode   = 0x80, 0x40
	foundSig, haveLoaderInfo = 0x80, 0x20
)

// Records encodes the boot in as many records as it takes.
func (b *Boot) Records() (records []Record, err error) {
	lists := [3][][]byte{}
	for _, f := range b.Failures {
		lists[0] = append(lists[0], f.entry())
	}
	for _, c := range b.Certificates {
		lists[1] = append(lists[1], c.entry(certificateSize))
	}
	for _, c := range b.Discarded {
		lists[2] = append(lists[2], c.entry(discardedSize))
	}
	for more := true; more; {
		r := make(Record, bootDataAt+bootHeaderSize, longestBoot)
		data := r[bootDataAt:]
		more = false
		for i, size := range []int{failureSize, certificateSize, discardedSize} {
			n := min(len(lists[i]), (longestBoot-len(r))/size)
			if more {
				n = 0 // one kind starts only when those before it are all written
			}
			putTriplet(data[16+8*i:], len(r), size, n)
			r = append(r, slices.Concat(lists[i][:n]...)...)
			lists[i] = lists[i][n:]
			more = more || len(lists[i]) > 0
		}
		data[0] = bit[byte](len(records) > 0, notFirst) | bit[byte](more, notLast)
		data[1] = bit[byte](b.Mode == vboot.Enforce, enforceMode) | bit[byte](b.Mode == vboot.Audit, auditMode)
		if be.PutUint16(data[2:], uint16(len(records))); len(records) == 0 {
			be.PutUint32(data[8:], b.FailureCount)
			be.PutUint32(data[12:], b.Untracked)
		}
		if r, err = (Header{Type: SystemStatus, Time: b.Time, System: b.System, HasSubtype: true}).seal(r); err != nil {
			return nil, err
		}
		clear(r[18:20])
		putTriplet(r[20:], productAt, productSize, 1)
		putTriplet(r[28:], bootDataAt, len(r)-bootDataAt, 1)
		be.PutUint16(r[productAt:], bootSubtype)
		ebcdic.PutField(r[productAt+2:][:productSize-2], "01KEYPLEX")
		records = append(records, r)
	}
	return records, nil
}

func putTriplet(b []byte, offset, size, count int) {
	if count > 0 {
		be.PutUint64(b, uint64(offset)<<32|uint64(size)<<16|uint64(count))
	}
}

// sections returns the parts of r that a triplet points to, if each has at least so many bytes.
func sections(r Record, triplet []byte, least int) (all [][]byte, ok bool) {
	offset, size, count := int64(be.Uint32(triplet)), int64(be.Uint16(triplet[4:])), int64(be.Uint16(triplet[6:]))
	if count == 0 {
		return nil, true
	}
	if size < int64(least) || offset+size*count > int64(len(r)) {
		return nil, false
	}
	return slices.Collect(slices.Chunk([]byte(r[offset:][:size*count]), int(size))), true
}

// ParseBoot decodes one record, which may be a part. It returns nil for a record of another kind.
func ParseBoot(r Record) (*Boot, error) {
	h, err := r.Header()
	if err != nil || h.Type != SystemStatus || len(r) < 36 {
		return nil, err
	}
	if product, _ := sections(r, r[20:], 2); product == nil || be.Uint16(product[0]) != bootSubtype {
		return nil, nil
	}
	found, _ := sections(r, r[28:], bootHeaderSize)
	if found == nil {
		return nil, damaged("a record of type 90 subtype 42 has no data section")
	}
	data := found[0]
	failures, ok1 := sections(r, data[16:], failureSize)
	certificates, ok2 := sections(r, data[24:], certificateSize)
	discarded, ok3 := sections(r, data[32:], discardedSize)
	if !ok1 || !ok2 || !ok3 {
		return nil, damaged("the entries of a record of type 90 subtype 42 lie outside it")
	}
	h.HasSubtype, h.Subsystem, h.Subtype = true, "", bootSubtype
	b := &Boot{
		Header: h, Mode: map[byte]vboot.Mode{enforceMode: vboot.Enforce, auditMode: vboot.Audit}[data[1]&(enforceMode|auditMode)],
		Part: be.Uint16(data[2:]), Continued: data[0]&notLast != 0, FailureCount: be.Uint32(data[8:]), Untracked: be.Uint32(data[12:]),
		Failures: []BootFailure{}, Certificates: []BootCertificate{}, Discarded: []BootCertificate{},
	}
	for _, e := range failures {
		b.Failures = append(b.Failures, parseFailure(e))
	}
	for _, e := range certificates {
		c := parseCertificate(e[:certificateSize])
		c.Uses = be.Uint32(e[116:])
		b.Certificates = append(b.Certificates, c)
	}
	for _, e := range discarded {
		b.Discarded = append(b.Discarded, parseCertificate(e[:discardedSize]))
	}
	return b, nil
}

func (f BootFailure) entry() []byte {
	e := make([]byte, failureSize)
	copy(e, f.Module[:])
	if f.DataSet != "" { // which is not known of the IPL text
		ebcdic.PutField(e[8:52], f.DataSet)
		ebcdic.PutField(e[52:58], f.Volume)
	}
	be.PutUint16(e[58:], uint16(f.Reason))
	be.PutUint32(e[64:], 1) // each module is fetched once
	be.PutUint32(e[68:], f.InDataSet)
	if f.LoaderError != 0 {
		e[60] = haveLoaderInfo
		be.PutUint32(e[112:], uint32(f.LoaderError))
		be.PutUint16(e[116:], f.LoaderComponent)
	} else if f.HasSignature() {
		e[60] = foundSig
		be.PutUint64(e[72:], uint64(tod.Of(f.Signed)))
		copy(e[80:], f.Fingerprint[:])
		copy(e[112:], f.KeyID[:])
	}
	be.PutUint64(e[132:], uint64(tod.Of(f.Failed)))
	return e
}

func parseFailure(e []byte) BootFailure {
	f := BootFailure{
		Module: pds.Name(e), DataSet: names.DataSet(text(e[8:52])), Volume: names.Volume(text(e[52:58])),
		Reason: vboot.Reason(be.Uint16(e[58:])), InDataSet: be.Uint32(e[68:]), Failed: clockAt(e[132:]),
	}
	if e[60]&haveLoaderInfo != 0 {
		f.LoaderError, f.LoaderComponent = vboot.LoaderError(be.Uint32(e[112:])), be.Uint16(e[116:])
	} else if e[60]&foundSig != 0 {
		f.Signed, f.Fingerprint, f.KeyID = clockAt(e[72:]), codesig.Fingerprint(e[80:]), codesig.KeyID(e[112:])
	}
	return f
}

// Both kinds of extract end with two times and a reason. The longer has its uses before them.
func (c BootCertificate) entry(size int) []byte {
	e := make([]byte, size)
	ebcdic.PutField(e[:64], c.Name)
	copy(e[64:], c.Fingerprint[:])
	copy(e[96:], c.KeyID[:])
	be.PutUint32(e[116:], c.Uses)
	be.PutUint64(e[size-20:], uint64(tod.Of(c.NotBefore)))
	be.PutUint64(e[size-12:], uint64(tod.Of(c.NotAfter)))
	be.PutUint32(e[size-4:], uint32(c.Discard))
	return e
}

func parseCertificate(e []byte) BootCertificate {
	end := e[len(e)-20:]
	return BootCertificate{
		Name: text(e[:64]), Fingerprint: codesig.Fingerprint(e[64:]), KeyID: codesig.KeyID(e[96:]),
		NotBefore: clockAt(end), NotAfter: clockAt(end[8:]), Discard: vboot.Discard(be.Uint32(end[16:])),
	}
}

func clockAt(b []byte) time.Time { return tod.Clock(be.Uint64(b)).Time() }
