package cluster

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// Every format here is a sequence of numbers, which are unsigned varints, and
// strings, which are a length and then bytes.

var (
	errMalformed = errors.New("a field is out of range")
	errChecksum  = errors.New("the checksum does not match")
	errTrailing  = errors.New("there is data after the end")
)

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendString[Text string | []byte](b []byte, s Text) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

type byteReader interface {
	io.Reader
	io.ByteReader
}

// A decoder reads fields until the first error, and zero values from then on.
// A loop over a decoded count must therefore also watch err.
type decoder struct {
	r       byteReader
	scratch []byte
	err     error
}

func decode(b []byte) *decoder { return &decoder{r: bytes.NewReader(b)} }

func (d *decoder) fail(err error) {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) number() uint64 {
	if d.err != nil {
		return 0
	}
	n, err := binary.ReadUvarint(d.r)
	if err != nil {
		d.fail(err)
		return 0
	}
	return n
}

func (d *decoder) atMost(limit int) int {
	n := d.number()
	if n > uint64(limit) {
		d.fail(errMalformed)
		return 0
	}
	return int(n)
}

func (d *decoder) bool() bool { return d.atMost(1) == 1 }

func (d *decoder) string() string { return string(d.bytes(d.atMost(maxEntryBytes))) }

// bytes returns the next n bytes, valid until the next call. Its buffer grows
// only as data arrives, so a false length costs nothing.
func (d *decoder) bytes(n int) []byte {
	b := d.scratch[:0]
	for len(b) < n && d.err == nil {
		step := min(n-len(b), 4<<10)
		b = slices.Grow(b, step)[:len(b)+step]
		if _, err := io.ReadFull(d.r, b[len(b)-step:]); err != nil {
			d.fail(err)
			return nil
		}
	}
	d.scratch = b
	return b
}

// end returns the first error, counting input that is left over as one.
func (d *decoder) end() error {
	if d.err != nil {
		return d.err
	}
	switch _, err := d.r.ReadByte(); {
	case err == nil:
		return errTrailing
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}
