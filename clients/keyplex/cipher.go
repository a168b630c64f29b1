package keyplex

import (
	"context"
	"sync/atomic"

	"github.com/keyplex/keyplex/clients/internal/crypt"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/iggenc"
)

// Cipher encrypts and decrypts the blocks of one data set exactly as the access
// methods do. It is IBM's IGGENC, and its errors are of type [*iggenc.Error]. It
// is safe for concurrent use.
type Cipher struct {
	cipher       *crypt.Cipher
	open         *use // nil if it was connected
	disconnected atomic.Bool
}

// ConnectCipher returns the cipher of a cell, such as [DataSet.Cell]. That takes
// authority to read both the data set and its key label.
func (c *Client) ConnectCipher(ctx context.Context, cell []byte) (*Cipher, error) {
	parsed, err := encrypta.Parse(cell)
	if err != nil {
		return nil, iggenc.Connect.Explain(err)
	}
	if !parsed.Encrypts() {
		return nil, errNotEncrypted(iggenc.Connect)
	}
	connected, err := crypt.Connect(ctx, c.link, parsed)
	if err != nil {
		return nil, iggenc.Connect.Explain(err)
	}
	return &Cipher{cipher: connected}, nil
}

// Cipher returns that of the current data set, which lasts while that is open.
func (r *Reader) Cipher() *Cipher { return &Cipher{cipher: r.cipher, open: r.use} }

// Cipher returns that of the data set, which lasts while that is open.
func (w *Writer) Cipher() *Cipher { return &Cipher{cipher: w.cipher, open: w.use} }

// Encrypt encrypts a list of blocks. If the list is at fault, it changes nothing.
func (x *Cipher) Encrypt(ctx context.Context, l iggenc.List) error {
	return x.apply(ctx, iggenc.Encrypt, l)
}

// Decrypt is the inverse of [Cipher.Encrypt]. Of a block, it can also take just
// the start: a multiple of 16 bytes that ends 16 or more before the block does.
func (x *Cipher) Decrypt(ctx context.Context, l iggenc.List) error {
	return x.apply(ctx, iggenc.Decrypt, l)
}

func (x *Cipher) apply(ctx context.Context, f iggenc.Function, l iggenc.List) error {
	switch {
	case x.disconnected.Load():
		return errNoToken(f)
	case x.open == nil:
	case x.open.closed.Load():
		return f.Fail(iggenc.ClosedDCB, 0, codes.Invalid.Because("the data set is closed"))
	case x.cipher == nil || !x.cipher.Cell.Encrypts():
		return errNotEncrypted(f)
	case !x.open.options.EncryptOK:
		return f.Fail(iggenc.NotEnabled, 0, codes.EXCPNotEnabled.Because("the data set was opened without DSENCRYPT=OK").Try("open it with EncryptOK"))
	}
	if err := l.Check(f); err != nil {
		return err
	}
	return f.Explain(x.cipher.Apply(ctx, f, l))
}

// Disconnect ends a cipher that came from [Client.ConnectCipher], and wipes its key if
// the client had it.
func (x *Cipher) Disconnect() error {
	if x.open != nil || x.disconnected.Swap(true) {
		return errNoToken(iggenc.Disconnect)
	}
	x.cipher.Wipe()
	return nil
}

func errNoToken(f iggenc.Function) error {
	const tokenIsZero = 0x21 << 16
	return f.Fail(iggenc.BadToken, tokenIsZero, codes.Invalid.Because("the cipher is not connected"))
}

func errNotEncrypted(f iggenc.Function) error {
	return f.Fail(iggenc.NotEncrypted, 0, codes.Invalid.Because("the data set is not encrypted"))
}
