package smf

import (
	"math"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/names"
)

// The types of an [Activity].
const (
	Input  Type = 14 // the data set was open for input
	Output Type = 15 // it was open in any other way
)

// Activity is a record of type 14 or 15, written when a data set is closed.
// Of IBM's fields (IFGSMF14), Keyplex fills these:
//
//	offset length
//	    18      8  job
//	    34      8  user
//	    42      2  X'2000' disk, X'0800' BDAM, X'0010' extended format,
//	               X'0008' a Hiperbatch part, X'0004' an extended segment
//	    44      4  sizes: DCB part, count of UCB parts, UCB part, ISAM part
//	    48      4  time of opening
//	    52     16  TIOT entry: 56(8) DD name
//	    68    176  JFCB: 68(44) name, 161 key length, 166(2) DSORG, 168 RECFM,
//	               170(2) BLKSIZE, 172(2) LRECL, 185 count of volumes,
//	               186(30) the first five
//	   244     28  DCB part: 244(2) DSORG, 246 RECFM, 247(2) MACRF,
//	               266 X'80' large format, 268(4) date of opening
//	   272     24  a UCB part for each volume: +2(6) serial, +16(4) blocks
//	            2  length of the extended segment, whose sections follow
type Activity struct {
	Header
	Job     string    `json:"job"`
	JobID   string    `json:"job_id,omitempty"`
	Step    string    `json:"step,omitempty"`
	Program string    `json:"program,omitempty"`
	User    names.ID  `json:"user,omitempty"`
	DD      string    `json:"dd"`
	Opened  time.Time `json:"opened,omitzero"`

	DataSet        names.DataSet  `json:"data_set"`
	Volumes        []names.Volume `json:"volumes"`
	OnTape         bool           `json:"on_tape"`
	DSORG          Organization   `json:"dsorg"`
	RECFM          Format         `json:"recfm"`
	LRECL          int            `json:"lrecl"`
	BlockSize      int            `json:"blksize"`
	KeyLength      uint8          `json:"key_length,omitempty"` // JFCKEYLE, of hardware keys
	ExtendedFormat bool           `json:"extended_format"`      // SMF14STR
	LargeFormat    bool           `json:"large_format"`

	Access Access `json:"access"`
	BDAM   bool   `json:"bdam"`   // SMF14DDA
	Blocks uint32 `json:"blocks"` // SMF14EXCP, summed over the volumes
	// EncryptOK says that the program coded DSENCRYPT=OK (SMF14DSENCRYPTOK).
	EncryptOK bool `json:"encrypt_ok"`

	Disk *DiskEncryption `json:"disk_encryption,omitempty"`
	Tape *TapeSection    `json:"tape,omitempty"`
}

const (
	onDisk         = 0x2000
	usedBDAM       = 0x0800
	extendedFormat = 0x0010
	hasHiperbatch  = 0x0008
	hasExtension   = 0x0004
	largeFormat    = 0x80

	dcbOffset      = 244
	dcbSize        = 28
	minDCBSize     = 24 // without the date of opening
	ucbSize        = 24
	tiotSize       = 20
	hiperbatchSize = 20
	jfcbVolumes    = 5
	maxJFCBBlock   = 32760 // a larger block size is in section 5 alone
)

// Record encodes the activity. Names longer than their fields are cut to fit.
func (a *Activity) Record() (Record, error) {
	recfm, recfmOK := a.RECFM.bits()
	dsorg, dsorgOK := organizations[a.DSORG]
	macrf, accessOK := accesses[a.Access]
	switch {
	case a.Type != Input && a.Type != Output, a.HasSubtype:
		return nil, codes.Invalid.Because("data set activity is of SMF type 14 or 15, with no subtype")
	case !recfmOK || !dsorgOK || !accessOK:
		return nil, codes.Invalid.Because("an SMF record cannot hold RECFM %q, DSORG %q and access %q", a.RECFM, a.DSORG, a.Access)
	case a.LRECL < 0 || a.LRECL > math.MaxUint16 || a.BlockSize < 0 || a.BlockSize > math.MaxInt32:
		return nil, codes.Invalid.Because("an SMF record cannot hold LRECL %d and BLKSIZE %d", a.LRECL, a.BlockSize)
	case len(a.Volumes) < 1 || len(a.Volumes) > math.MaxUint8:
		return nil, codes.Invalid.Because("an SMF record names 1 to %d volumes, not %d", math.MaxUint8, len(a.Volumes))
	}

	r := make(Record, dcbOffset+dcbSize+len(a.Volumes)*ucbSize)
	if err := putTime(r[48:], r[268:], a.Opened); err != nil {
		return nil, err
	}
	ebcdic.PutField(r[18:26], a.Job)
	ebcdic.PutField(r[34:42], a.User)
	be.PutUint16(r[42:], hasExtension|bit[uint16](!a.OnTape, onDisk)|bit[uint16](a.BDAM, usedBDAM)|bit[uint16](a.ExtendedFormat, extendedFormat))
	r[44], r[45], r[46], r[52] = dcbSize, byte(len(a.Volumes)), ucbSize, tiotSize
	ebcdic.PutField(r[56:64], a.DD)

	ebcdic.PutField(r[68:112], a.DataSet)
	ebcdic.PutField(r[112:120], "") // no member
	be.PutUint16(r[166:], dsorg)
	r[161], r[168], r[185] = a.KeyLength, recfm, byte(len(a.Volumes))
	be.PutUint16(r[170:], bit(a.BlockSize <= maxJFCBBlock, uint16(a.BlockSize)))
	be.PutUint16(r[172:], uint16(a.LRECL))
	ebcdic.PutField(r[186:216], "")

	be.PutUint16(r[244:], dsorg)
	be.PutUint16(r[247:], macrf&directions[a.Type])
	r[246], r[266] = recfm, bit[byte](a.LargeFormat && !a.OnTape, largeFormat)

	ucbs := r[dcbOffset+dcbSize:]
	be.PutUint32(ucbs[16:], a.Blocks)
	for i, serial := range a.Volumes {
		ebcdic.PutField(ucbs[i*ucbSize+2:][:6], serial)
		if i < jfcbVolumes {
			ebcdic.PutField(r[186+6*i:][:6], serial)
		}
	}
	return a.seal(append(r, a.extension()...))
}

// ParseActivity decodes a record of type 14 or 15, and passes over sections
// that it does not know.
func ParseActivity(r Record) (*Activity, error) {
	h, err := r.Header()
	if err != nil {
		return nil, err
	}
	if h.Type != Input && h.Type != Output {
		return nil, codes.Invalid.Because("the SMF record is of type %d, not 14 or 15", h.Type)
	}
	if len(r) < dcbOffset {
		return nil, damaged("an SMF record of type %d has only %d bytes", h.Type, len(r))
	}
	flags, dcb, volumes, ucb := be.Uint16(r[42:]), int(r[44]), int(r[45]), int(r[46])
	end := dcbOffset + dcb + volumes*ucb + int(r[47]) + int(bit[uint16](flags&hasHiperbatch != 0, hiperbatchSize))
	if dcb < minDCBSize || volumes > 0 && ucb < ucbSize || end > len(r) {
		return nil, damaged("the parts of an SMF record of type %d do not fit its %d bytes", h.Type, len(r))
	}

	a := &Activity{
		Header:         h,
		Job:            text(r[18:26]),
		User:           names.ID(text(r[34:42])),
		DD:             text(r[56:64]),
		DataSet:        names.DataSet(text(r[68:112])),
		Volumes:        make([]names.Volume, volumes),
		OnTape:         flags&onDisk == 0,
		DSORG:          parseOrganization(be.Uint16(r[166:]), be.Uint16(r[244:])),
		RECFM:          parseFormat(r[246], r[168]),
		LRECL:          int(be.Uint16(r[172:])),
		BlockSize:      int(be.Uint16(r[170:])),
		KeyLength:      r[161],
		ExtendedFormat: flags&extendedFormat != 0,
		LargeFormat:    flags&onDisk != 0 && r[266]&largeFormat != 0,
		Access:         parseAccess(be.Uint16(r[247:])),
		BDAM:           flags&usedBDAM != 0,
	}
	if dcb >= dcbSize {
		if a.Opened, err = parseTime(r[48:], r[268:]); err != nil {
			return nil, err
		}
	}
	for i := range a.Volumes {
		part := r[dcbOffset+dcb+i*ucb:]
		a.Volumes[i] = names.Volume(text(part[2:8]))
		a.Blocks += min(be.Uint32(part[16:]), math.MaxUint32-a.Blocks)
	}
	if flags&hasExtension != 0 {
		if err := a.parseExtension(r[end:]); err != nil {
			return nil, err
		}
	}
	return a, nil
}
