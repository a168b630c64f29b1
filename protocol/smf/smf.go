// Package smf reads and writes the records of IBM's System Management Facilities.
//
// A [Record] is bytes, whatever its type. Each type that Keyplex knows has a
// decoded form that embeds [Header], with a Parse function and a Record method.
// All records open alike:
//
//	offset length
//	     0      4  RDW
//	     4      1  X'40' there is a subtype; X'1E' is the system's version
//	     5      1  type
//	     6      4  hundredths of a second since midnight
//	    10      4  date, packed as 0cyydddF; c is 0 for 19 and 1 for 20
//	    14      4  system
//	    18      4  subsystem, if there is a subtype
//	    22      2  subtype
//
// Times have no zone. Keyplex writes UTC, and reads every time as if it were.
package smf

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
)

const (
	rdwSize           = 4
	headerSize        = 18
	subtypeHeaderSize = 24
	maxRecord         = 32767

	hasSubtype    = 0x40
	systemVersion = 0x1E

	hundredth = 10 * time.Millisecond
)

var be = binary.BigEndian

// Type is a record's type.
type Type uint8

// Record is a whole record with its RDW, so that IBM's offsets index it.
type Record []byte

// Type returns the record's type. It must have a header, as a [Reader]'s do.
func (r Record) Type() Type { return Type(r[5]) }

// Header is what every record opens with.
type Header struct {
	Type       Type      `json:"type"`
	Time       time.Time `json:"time,omitzero"`
	System     string    `json:"system"` // a record keeps 4 characters
	HasSubtype bool      `json:"-"`
	Subsystem  string    `json:"subsystem,omitempty"`
	Subtype    uint16    `json:"subtype,omitempty"`
}

// Header decodes the record's header.
func (r Record) Header() (Header, error) {
	if len(r) < headerSize || r[4]&hasSubtype != 0 && len(r) < subtypeHeaderSize {
		return Header{}, damaged("an SMF record of %d bytes is too short for its header", len(r))
	}
	when, err := parseTime(r[6:], r[10:])
	if err != nil {
		return Header{}, err
	}
	h := Header{Type: r.Type(), Time: when, System: text(r[14:18]), HasSubtype: r[4]&hasSubtype != 0}
	if h.HasSubtype {
		h.Subsystem, h.Subtype = text(r[18:22]), be.Uint16(r[22:])
	}
	return h, nil
}

// seal fills in the header and RDW of a record whose other fields are set.
func (h Header) seal(r Record) (Record, error) {
	if len(r) > maxRecord {
		return nil, codes.Invalid.Because("an SMF record has at most %d bytes, not %d", maxRecord, len(r))
	}
	if err := putTime(r[6:], r[10:], h.Time); err != nil {
		return nil, err
	}
	be.PutUint16(r, uint16(len(r)))
	r[4], r[5] = systemVersion, byte(h.Type)
	ebcdic.PutField(r[14:18], h.System)
	if h.HasSubtype {
		r[4] |= hasSubtype
		ebcdic.PutField(r[18:22], h.Subsystem)
		be.PutUint16(r[22:], h.Subtype)
	}
	return r, nil
}

// putTime leaves both fields zero for the zero time.
func putTime(clock, date []byte, t time.Time) error {
	if t.IsZero() {
		return nil
	}
	if t = t.UTC(); t.Year() < 1900 || t.Year() > 2899 {
		return codes.Invalid.Because("an SMF record cannot hold the year %d", t.Year()).Try("check the clock")
	}
	packed := uint32(0xF)
	for n, shift := (t.Year()-1900)*1000+t.YearDay(), 4; n > 0; n, shift = n/10, shift+4 {
		packed |= uint32(n%10) << shift
	}
	be.PutUint32(date, packed)
	be.PutUint32(clock, uint32(t.Sub(t.Truncate(24*time.Hour))/hundredth))
	return nil
}

func parseTime(clock, date []byte) (time.Time, error) {
	packed, sinceMidnight := be.Uint32(date), time.Duration(be.Uint32(clock))*hundredth
	if packed>>4 == 0 {
		return time.Time{}, nil
	}
	n, valid := 0, packed&0xF > 9 && packed>>28 == 0 && sinceMidnight < 24*time.Hour
	for shift := 24; shift > 0; shift -= 4 {
		digit := int(packed >> shift & 0xF)
		n, valid = n*10+digit, valid && digit <= 9
	}
	day := time.Date(1900+n/1000, time.January, n%1000, 0, 0, 0, 0, time.UTC)
	if !valid || day.YearDay() != n%1000 {
		return time.Time{}, damaged("X'%X' and X'%X' are not an SMF time and date", clock[:4], date[:4])
	}
	return day.Add(sinceMidnight), nil
}

// text reads a field that is padded with blanks, or was left zero.
func text(field []byte) string { return strings.TrimRight(ebcdic.Field(field), "\x00 ") }

// bit returns the mask if the flag is set.
func bit[Bits byte | uint16](set bool, mask Bits) Bits {
	if set {
		return mask
	}
	return 0
}

func damaged(format string, args ...any) error {
	return codes.Damaged.Because(format, args...).Try("check that the file is an SMF dump, copied in binary with its RDWs")
}
