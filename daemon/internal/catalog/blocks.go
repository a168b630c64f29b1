package catalog

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/blocklist"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

const (
	// maxLists bounds the memory that lists take; more requests wait.
	maxLists = 64
	// listTimeout keeps a stalled agent from holding a list's memory.
	listTimeout = 30 * time.Second
)

// A list is the memory for one call.
type list struct {
	index  blocklist.Index
	data   []byte
	blocks []xts.Block
}

// The pool hands out the list that was used last, which is still in the cache.
var lists = sync.Pool{New: func() any { return &list{data: make([]byte, blocklist.MaxBytes)} }}

// ServeBlocks encrypts or decrypts the list in a request. If it fails it has
// written no reply.
func (s *Service) ServeBlocks(op blocklist.Operation, w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), listTimeout)
	defer cancel()
	if err := s.inFlight.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.inFlight.Release(1)
	l := lists.Get().(*list)
	defer lists.Put(l)

	control, deadline := http.NewResponseController(w), time.Now().Add(listTimeout)
	if err := errors.Join(control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)); err != nil {
		return err
	}
	// All of the request is read before it can be refused, since a client that
	// is still sending would see a broken connection and not the reason.
	if err := l.read(r.Body); err != nil {
		return err
	}
	if err := s.transform(ctx, op, l); err != nil {
		return err
	}
	w.Header().Set("Content-Type", blocklist.ContentType)
	w.Header().Set("Content-Length", strconv.Itoa(l.index.Bytes))
	_, _ = w.Write(l.data[:l.index.Bytes]) // the agent notices a cut reply
	return nil
}

func (l *list) read(r io.Reader) error {
	if err := l.index.Read(r); err != nil {
		return err
	}
	data := l.data[:l.index.Bytes]
	if err := blocklist.ReadFull(r, data); err != nil {
		return err
	}
	l.blocks = l.blocks[:0]
	for i := range l.index.Len() {
		prefix, length := l.index.Entry(i)
		l.blocks = append(l.blocks, xts.Block{Dst: data[:length], Src: data[:length], Tweak: l.index.Cell.ICV.Tweak(prefix)})
		data = data[length:]
	}
	return nil
}

func (s *Service) transform(ctx context.Context, op blocklist.Operation, l *list) error {
	cell, blocks := l.index.Cell, l.blocks
	need, onToken, onAccelerator := access.Read, s.token.DecryptBlocks, (*xts.Cipher).DecryptBlocks
	if op == blocklist.Encrypt {
		need, onToken, onAccelerator = access.Update, s.token.EncryptBlocks, (*xts.Cipher).EncryptBlocks
	}
	key, name, err := s.keyByCell(ctx, cell, need)
	if err != nil {
		return err
	}
	if err := s.gate.RecordFirst(ctx, resourceOf(name, cell), key.String()); err != nil {
		return err
	}
	if key.protection == api.Protection_PROTECTION_TOKEN {
		if err := s.verify(ctx, key, cell); err != nil {
			return err
		}
		gate.Count(ctx, api.Provider_PROVIDER_TOKEN, 1, l.index.Bytes)
		return onToken(ctx, key.wrapped, hsm.ICV(cell.ICV), blocks)
	}

	cipher, release, err := s.ciphers.Acquire(cipherID{cell, key.wrapped.Check}, func() (*xts.Cipher, error) {
		released, err := s.release(ctx, key, cell)
		if err != nil {
			return nil, err
		}
		defer released.Wipe()
		return xts.New(released.Reveal())
	})
	if err != nil {
		return err
	}
	defer release()
	gate.Count(ctx, api.Provider_PROVIDER_ACCELERATOR, 1, l.index.Bytes)
	return onAccelerator(cipher, blocks)
}
