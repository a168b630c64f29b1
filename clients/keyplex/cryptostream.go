package keyplex

import (
	"context"
	"errors"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/gcmstream"
	"github.com/keyplex/keyplex/protocol/qc3"
)

const segmentsInFlight = 4

// EncryptStream encrypts any amount under an AES key, in the format of package
// gcmstream. It chooses the nonces, and goes on if a node fails. It returns
// where the last segment ran.
func (c Crypto) EncryptStream(ctx context.Context, k qc3.Key, dst io.Writer, src io.Reader) (qc3.Site, error) {
	header := gcmstream.NewHeader()
	return segments{header, c.Encrypt, k, gcmstream.SegmentSize}.pass(ctx, dst, header[:], src)
}

// DecryptStream is the inverse of [Crypto.EncryptStream]. All that it writes is
// authentic and in order, but only a nil error says that it is the whole.
func (c Crypto) DecryptStream(ctx context.Context, k qc3.Key, dst io.Writer, src io.Reader) (qc3.Site, error) {
	start, err := io.ReadAll(io.LimitReader(src, int64(gcmstream.HeaderSize)))
	if err != nil {
		return qc3.Site{}, err
	}
	header, err := gcmstream.ParseHeader(start)
	if err != nil {
		return qc3.Site{}, err
	}
	site, err := segments{header, c.Decrypt, k, gcmstream.SegmentSize + gcmstream.TagSize}.pass(ctx, dst, nil, src)
	if errors.Is(err, codes.BadPadding) {
		err = codes.BadPadding.Because("the stream is not authentic: it was altered or cut, or has another key").Try("discard what was written; check the key, or take another copy")
	}
	return site, err
}

// segments is one direction of one stream.
type segments struct {
	header gcmstream.Header
	crypt  func(context.Context, qc3.Algorithm, qc3.Key, ...[]byte) (CryptoResult, error)
	key    qc3.Key
	size   int // of a whole one, as it is read
}

// pass writes the prefix only once a node has taken the first segment.
func (s segments) pass(ctx context.Context, dst io.Writer, prefix []byte, src io.Reader) (site qc3.Site, _ error) {
	calls, ctx := errgroup.WithContext(ctx)
	buffers := make(chan []byte, segmentsInFlight)
	for range segmentsInFlight {
		buffers <- nil
	}
	// Each segment waits to be written for the one before.
	turn := make(chan struct{})
	close(turn)
	for index, last := uint64(0), false; !last; index++ {
		var buffer []byte
		select {
		case buffer = <-buffers:
		case <-ctx.Done():
			calls.Go(ctx.Err)
			return qc3.Site{}, calls.Wait()
		}
		if buffer == nil {
			buffer = make([]byte, s.size)
		}
		n, err := fill(buffer, src)
		if err != nil {
			calls.Go(func() error { return err })
			return qc3.Site{}, calls.Wait()
		}
		last = n < s.size
		gcm := qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.GCM, IV: s.header.Nonce(index, last), AssociatedData: s.header[:]}
		mine, next, head, pace := turn, make(chan struct{}), prefix, ctx
		turn, prefix = next, nil
		if index >= segmentsInFlight {
			pace = link.Patient(ctx)
		}
		calls.Go(func() error {
			result, err := s.crypt(pace, gcm, s.key, buffer[:n])
			select {
			case <-mine:
			case <-ctx.Done():
				return ctx.Err()
			}
			for _, out := range [][]byte{head, result.Bytes} {
				if err == nil && len(out) > 0 {
					_, err = dst.Write(out)
				}
			}
			if err == nil {
				site = result.Site
				close(next)
				buffers <- buffer
			}
			return err
		})
	}
	err := calls.Wait()
	return site, err
}

// fill is [io.ReadFull], but tells the end of the input from a reader that
// reports that its own source was cut short.
func fill(buffer []byte, src io.Reader) (n int, err error) {
	for n < len(buffer) && err == nil {
		var more int
		more, err = src.Read(buffer[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}
