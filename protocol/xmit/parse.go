package xmit

import (
	"bytes"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
)

const transferAgain = "transfer it again in binary mode"

// Is reports whether a file starts as a transmission does, or did before it was
// transferred as text.
func Is(file []byte) bool { return opens(file) || converted(file) }

func opens(file []byte) bool {
	return len(file) >= 2+nameSize && ebcdic.Field(file[2:][:nameSize]) == header
}

// converted allows for the two bytes before the name having grown in UTF-8 or
// become UTF-16.
func converted(file []byte) bool {
	return bytes.Contains(bytes.ReplaceAll(file[:min(len(file), 24)], []byte{0}, nil), []byte(header))
}

// hasLineEnds reports whether the first cards are each followed by a line end.
func hasLineEnds(file []byte) bool {
	return slices.ContainsFunc([]string{"\r\n", "\n", "\x15"}, func(end string) bool {
		line := cardSize + len(end)
		for card := 1; card <= 3; card++ {
			if len(file) < card*line || !bytes.HasSuffix(file[:card*line], []byte(end)) {
				return false
			}
		}
		return true
	})
}

// Parse reads a transmission. It joins the segments where they lie, so it takes
// the file for its own and needs little other memory.
func Parse(file []byte) (*Transmission, error) {
	switch {
	case converted(file):
		return nil, codes.Damaged.Because("the XMIT file was transferred as text, which turned its EBCDIC into ASCII").Try(transferAgain)
	case !opens(file):
		return nil, codes.Invalid.Because("it is not an XMIT file, which opens with an INMR01 record").
			Try("unpack it if it is compressed; on z/OS, make one with XMIT and OUTDATASET")
	}
	p, asText := parser{file: file}, hasLineEnds(file)
	t, err := p.transmission()
	if err != nil && asText {
		return nil, codes.Damaged.Because("the XMIT file was transferred as text, which put a line end after each 80 bytes").Try(transferAgain)
	}
	return t, err
}

type parser struct {
	file []byte
	at   int
}

func (p *parser) transmission() (*Transmission, error) {
	t := new(Transmission)
	var data [][][]byte // the records of each file that has started
	for {
		record, isControl, err := p.record()
		switch {
		case err != nil:
			return nil, err
		case !isControl && len(data) > 0:
			data[len(data)-1] = append(data[len(data)-1], record)
			continue
		case !isControl || len(record) < nameSize:
			return nil, p.damaged("a control record is missing")
		}

		ok := true
		switch name, body := ebcdic.Field(record[:nameSize]), record[nameSize:]; name {
		case header:
			t.Header, ok = parseUnits(body)
		case description:
			ok = t.describe(body)
		case start:
			if ok = len(data) < len(t.Files); ok {
				t.Files[len(data)].Start, ok = parseUnits(body)
			}
			data = append(data, nil)
		case trailer:
			if len(data) != len(t.Files) {
				return nil, p.damaged("a data set is described and not sent")
			}
			for i, records := range data {
				t.Files[i].Records = slices.Values(records)
			}
			return t, nil
		case "INMR04", "INMR07":
			t.remarks = append(t.remarks, record)
		default:
			ok = false
		}
		if !ok {
			return nil, p.damaged("a control record is not valid")
		}
	}
}

func (t *Transmission) describe(body []byte) bool {
	if len(body) < 4 {
		return false
	}
	number := int64(be.Uint32(body))
	if number == int64(len(t.Files))+1 {
		t.Files = append(t.Files, File{})
	}
	step, ok := parseUnits(body[4:])
	if !ok || number < 1 || number > int64(len(t.Files)) {
		return false
	}
	t.Files[number-1].Steps = append(t.Files[number-1].Steps, step)
	return true
}

func (p *parser) record() (record []byte, isControl bool, err error) {
	record = p.file[p.at:p.at]
	for opening := true; ; opening = false {
		rest := p.file[p.at:]
		if len(rest) < 2 || len(rest) < int(rest[0]) {
			return nil, false, codes.Damaged.Because("the XMIT file is cut: it ends after %d bytes, before its INMR06 record", len(p.file)).Try(transferAgain)
		}
		length, flags := int(rest[0]), rest[1]
		if length < 2 || flags&^(first|last|control) != 0 || (flags&first != 0) != opening {
			return nil, false, p.damaged("a segment's header is not valid")
		}
		isControl = isControl || flags&control != 0
		record, p.at = append(record, rest[2:length]...), p.at+length
		if flags&last != 0 {
			return slices.Clip(record), isControl, nil
		}
	}
}

func (p *parser) damaged(why string) error {
	return codes.Damaged.Because("the XMIT file is damaged near byte %d: %s", p.at, why).Try(transferAgain)
}
