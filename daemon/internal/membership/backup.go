package membership

import (
	"bufio"
	"context"
	"slices"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/daemon/internal/backup"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

const chunkBytes = 256 << 10

// Backup streams a backup to an administrator.
func (s *Service) Backup(ctx context.Context, _ *api.BackupRequest, stream *connect.ServerStream[api.BackupResponse]) error {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return err
	}
	if err := who.RequireSpecial("make backups"); err != nil {
		return err
	}
	pattern, err := backup.MasterKey(view)
	if err != nil {
		return err
	}
	if err := s.Gate.Record(ctx, "", "under master key "+pattern.String()); err != nil {
		return err
	}
	chunks := bufio.NewWriterSize(&chunkSender{stream, pattern[:]}, chunkBytes)
	if err := backup.Write(ctx, chunks, s.Holder.Token, view); err != nil {
		return err
	}
	return chunks.Flush()
}

type chunkSender struct {
	stream *connect.ServerStream[api.BackupResponse]
	mkvp   []byte // until it is sent
}

func (c *chunkSender) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, chunkBytes) {
		if err := c.stream.Send(&api.BackupResponse{Chunk: chunk, Mkvp: c.mkvp}); err != nil {
			return 0, err
		}
		c.mkvp = nil
	}
	return len(p), nil
}
