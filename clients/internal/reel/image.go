// Package reel is the agent's side of a data set on tape: the files of its images.
package reel

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/internal/writeback"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/tape"
)

// Map reads the labels of an image.
func Map(path string) (*tape.Volume, error) {
	file, volume, err := openImage(path)
	if err == nil {
		file.Close()
	}
	return volume, err
}

func openImage(path string) (*os.File, *tape.Volume, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, codes.Invalid.Because("%s cannot be read: %v", path, errors.Unwrap(err)).Try("name an AWS or HET image")
	}
	size, err := sizeOf(file)
	var volume *tape.Volume
	if err == nil {
		volume, err = tape.Map(file, size)
	}
	if err != nil {
		file.Close()
		return nil, nil, err
	}
	return file, volume, nil
}

func sizeOf(file *os.File) (int64, error) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0, codes.Invalid.Because("%s is not a plain file", file.Name()).Try("name an AWS or HET image")
	}
	return info.Size(), nil
}

// An image is one that a file is being added to. It is left as it is until the
// first write, and no byte of a whole file on it ever changes.
type image struct {
	file *os.File
	at   tape.Position
	kind tape.Kind

	created bool
	cut     error  // why the file that is being replaced was not whole
	ending  []byte // what closed the volume before
	written int64
	pacer   writeback.Pacer
}

// mount locks an image, and makes it if need be. The serial and the kind, which
// may be empty, are those of a new one.
func mount(path string, serial names.Volume, kind tape.Kind) (_ *image, err error) {
	m := &image{created: true}
	if m.file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o660); errors.Is(err, fs.ErrExist) {
		m.created = false
		m.file, err = os.OpenFile(path, os.O_RDWR, 0)
	}
	if err != nil {
		return nil, output.Explain(path, err)
	}
	if err := syscall.Flock(int(m.file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		m.file.Close()
		return nil, codes.Held.Because("a file is being written on %s already", path).Try("wait for that, or use another tape")
	} else if err != nil {
		return nil, errors.Join(output.Explain(path, err), m.restore())
	}
	if err := m.position(serial, kind); err != nil {
		return nil, errors.Join(err, m.restore())
	}
	return m, nil
}

func (m *image) position(serial names.Volume, kind tape.Kind) error {
	size, err := sizeOf(m.file)
	if err != nil {
		return err
	}
	if size == 0 {
		stem, extension, _ := strings.Cut(filepath.Base(m.file.Name()), ".")
		byName, _ := names.ParseVolume(stem)
		if m.kind = cmp.Or(kind, tape.AWS); kind == "" && strings.EqualFold(extension, string(tape.HET)) {
			m.kind = tape.HET
		}
		m.at = tape.Start(cmp.Or(serial, byName, "TAPE01"))
		return nil
	}
	volume, err := tape.Map(m.file, size)
	if err != nil {
		return err
	}
	if cmp.Or(serial, volume.Serial) != volume.Serial || cmp.Or(kind, volume.Kind) != volume.Kind {
		return codes.Invalid.Because("%s is volume %q, in format %s", m.file.Name(), volume.Serial, volume.Kind).Try("mount another image, or leave out the serial and the format")
	}
	if m.at, err = volume.End(); err != nil {
		return err
	}
	if m.kind, m.cut = volume.Kind, volume.Fault; m.cut == nil {
		m.ending = make([]byte, size-m.at.Offset())
		_, err = m.file.ReadAt(m.ending, m.at.Offset())
	}
	return err
}

func (m *image) Write(p []byte) (int, error) {
	if m.written == 0 {
		if err := m.file.Truncate(m.at.Offset()); err != nil {
			return 0, output.Explain(m.file.Name(), err)
		}
	}
	offset := m.at.Offset() + m.written
	m.written += int64(len(p))
	n, err := m.file.WriteAt(p, offset)
	m.pacer.Wrote(m.file, offset)
	return n, output.Explain(m.file.Name(), err)
}

func (m *image) sync() error {
	return output.Explain(m.file.Name(), errors.Join(m.file.Sync(), writeback.SyncDir(filepath.Dir(m.file.Name()))))
}

// restore takes back what was written, and releases the image.
func (m *image) restore() (err error) {
	defer m.file.Close()
	switch {
	case m.created:
		err = os.Remove(m.file.Name())
	case m.written > 0:
		if err = m.file.Truncate(m.at.Offset()); err == nil {
			_, err = m.file.WriteAt(m.ending, m.at.Offset())
		}
	}
	return output.Explain(m.file.Name(), err)
}
