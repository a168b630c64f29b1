package reel

import (
	"errors"

	"github.com/keyplex/keyplex/clients/internal/pipeline"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/tape"
)

// labelBytes is enough for the labels and marks that end a volume.
const labelBytes = 512

// Writer adds one file to a tape. It is a [pipeline.Medium].
type Writer struct {
	mounted []*image
	spares  []string
	limit   int64

	tape   *tape.Writer
	framer *dsfile.Framer
	empty  bool // the current volume has no block yet
}

// Mount gets ready to add a file to the first image, and to go on to the next
// whenever one would pass limit bytes. A limit of zero is none.
func Mount(paths []string, serial names.Volume, kind tape.Kind, limit int64) (*Writer, error) {
	if len(paths) == 0 || len(paths) > 1 && limit <= 0 {
		return nil, codes.Invalid.Because("a tape file needs one image, or several and their size").Try("give --volume-size with more than one image")
	}
	first, err := mount(paths[0], serial, kind)
	if err != nil {
		return nil, err
	}
	return &Writer{mounted: []*image{first}, spares: paths[1:], limit: limit, empty: true}, nil
}

// Volumes returns the serials of the volumes that are in use so far.
func (w *Writer) Volumes() (serials []names.Volume) {
	for _, m := range w.mounted {
		serials = append(serials, m.at.Serial())
	}
	return serials
}

// Replaces returns what was wrong with the unfinished file that this one takes
// the place of, or nil.
func (w *Writer) Replaces() error { return w.mounted[0].cut }

// Begin starts the file. The framer is nil if its blocks go on the tape as they are.
func (w *Writer) Begin(h tape.Header, framer *dsfile.Framer) (err error) {
	first := w.mounted[0]
	w.framer = framer
	w.tape, err = tape.NewWriter(first, first.at, first.kind, h)
	return err
}

// Sequence returns the file's position among those of its volumes.
func (w *Writer) Sequence() int { return w.tape.Sequence() }

// Framer implements [pipeline.Medium].
func (w *Writer) Framer() *dsfile.Framer { return w.framer }

// Store implements [pipeline.Medium].
func (w *Writer) Store(b *pipeline.Batch) error {
	for i := range b.Blocks {
		block := b.Blocks[i].Data
		if w.framer != nil {
			block = b.Blocks[i].Frame
		}
		if w.limit > 0 && !w.empty && w.tape.Size()+int64(len(block))+labelBytes > w.limit {
			if err := w.nextVolume(); err != nil {
				return err
			}
		}
		if err := w.tape.WriteBlock(block); err != nil {
			return err
		}
		w.empty = false
	}
	return nil
}

func (w *Writer) nextVolume() error {
	if len(w.spares) == 0 {
		return codes.NoSpace.Because("the file fills all %d volumes", len(w.mounted)).Try("name more images, or give a larger --volume-size")
	}
	next, err := mount(w.spares[0], "", w.mounted[0].kind)
	if err != nil {
		return err
	}
	w.mounted, w.spares = append(w.mounted, next), w.spares[1:]
	return w.tape.NextVolume(next, next.at)
}

// Finish completes the file and makes it durable. It can still be discarded.
func (w *Writer) Finish() error {
	err := w.tape.Close()
	for _, m := range w.mounted {
		if err == nil {
			err = m.sync()
		}
	}
	return err
}

// Keep releases the images as they are.
func (w *Writer) Keep() {
	for _, m := range w.mounted {
		m.file.Close()
	}
}

// Discard puts the images back as they were, and releases them.
func (w *Writer) Discard() (err error) {
	for _, m := range w.mounted {
		err = errors.Join(err, m.restore())
	}
	return err
}
