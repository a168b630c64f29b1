package link

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/blocklist"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/track"
)

// Crypt has a node encrypt or decrypt blocks of the data set that has the cell.
// No Dst may overlap a Src, which another attempt would need again.
func (l *Link) Crypt(ctx context.Context, op blocklist.Operation, cell encrypta.Cell, blocks []xts.Block) error {
	index, size := blocklist.AppendHead(nil, cell, len(blocks)), 0
	for _, b := range blocks {
		index = blocklist.AppendEntry(index, track.Prefix(b.Tweak[len(cell.ICV):]), len(b.Src))
		size += len(b.Src)
	}
	err := l.Repeat(Patient(ctx), func(ctx context.Context) error {
		body := &gatherer{piece: index, blocks: blocks}
		defer body.Close()
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, anyNode+string(op), body)
		if err != nil {
			return err
		}
		request.ContentLength = int64(len(index) + size)
		request.Header.Set("Content-Type", blocklist.ContentType)
		reply, err := l.send(request)
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		if reply.StatusCode != http.StatusOK {
			return blocklist.ReadRefusal(reply.Body)
		}
		return scatter(blocks, reply.Body)
	})
	if err == nil {
		l.renewIfDue(ctx)
	}
	return err
}

// A gatherer reads as an index followed by the blocks' sources. The transport
// may go on reading a body after a call has failed, so Close cuts it off from
// memory that is about to be reused.
type gatherer struct {
	mu     sync.Mutex
	piece  []byte
	blocks []xts.Block
}

func (g *gatherer) Read(p []byte) (n int, _ error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for n < len(p) {
		if len(g.piece) == 0 {
			if len(g.blocks) == 0 {
				return n, io.EOF
			}
			g.piece, g.blocks = g.blocks[0].Src, g.blocks[1:]
		}
		copied := copy(p[n:], g.piece)
		g.piece, n = g.piece[copied:], n+copied
	}
	return n, nil
}

func (g *gatherer) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.piece, g.blocks = nil, nil
	return nil
}

func scatter(blocks []xts.Block, r io.Reader) error {
	buffered := bufio.NewReader(r) // which long blocks bypass
	for _, b := range blocks {
		if _, err := io.ReadFull(buffered, b.Dst[:len(b.Src)]); err != nil {
			return err
		}
	}
	return nil
}
