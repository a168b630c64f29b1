package appkeys

import (
	"bytes"
	"context"
	"io"

	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/envelope"
)

// A Binding ties a ciphertext to where it belongs. It is no secret and is not stored
// in the ciphertext, which decrypts only with the same.
type Binding struct {
	AssociatedData []byte
	// Context is what a derived key needs, and no other takes.
	Context []byte
}

// Encrypt returns a ciphertext that names its version. For more than a megabyte, use [Key.EncryptStream].
func (k Key) Encrypt(ctx context.Context, plaintext []byte, b Binding) ([]byte, error) {
	reply, err := sharable[*appv1.EncryptResponse]{
		alone: func(ctx context.Context, i Item) (*appv1.EncryptResponse, error) {
			return k.service.Encrypt(ctx, k.encrypting(i))
		},
		call: k.encryptCall, result: (*appv1.Result).GetEncrypt,
	}.do(ctx, k.crowd, Item{plaintext, b})
	return reply.GetCiphertext(), err
}

func (k Key) encryptCall(i Item) *appv1.Call {
	return &appv1.Call{Call: &appv1.Call_Encrypt{Encrypt: k.encrypting(i)}}
}

func (k Key) encrypting(i Item) *appv1.EncryptRequest {
	return &appv1.EncryptRequest{
		Name:           k.name,
		Plaintext:      i.Data,
		AssociatedData: i.AssociatedData,
		Context:        i.Context,
		Version:        k.version,
	}
}

// Decrypt is the reverse of [Key.Encrypt]. It also takes the text of Vault's transit API.
func (k Key) Decrypt(ctx context.Context, ciphertext []byte, b Binding) ([]byte, error) {
	reply, err := sharable[*appv1.DecryptResponse]{
		alone: func(ctx context.Context, i Item) (*appv1.DecryptResponse, error) {
			return k.service.Decrypt(ctx, k.decrypting(i))
		},
		call: k.decryptCall, result: (*appv1.Result).GetDecrypt,
	}.do(ctx, k.crowd, Item{ciphertext, b})
	return reply.GetPlaintext(), err
}

func (k Key) decryptCall(i Item) *appv1.Call {
	return &appv1.Call{Call: &appv1.Call_Decrypt{Decrypt: k.decrypting(i)}}
}

func (k Key) decrypting(i Item) *appv1.DecryptRequest {
	return &appv1.DecryptRequest{Name: k.name, Ciphertext: i.Data, AssociatedData: i.AssociatedData, Context: i.Context}
}

// Rewrap returns a ciphertext under the newest version. It takes only the right to encrypt.
func (k Key) Rewrap(ctx context.Context, ciphertext []byte, b Binding) ([]byte, error) {
	reply, err := k.service.Rewrap(ctx, k.rewrapping(Item{ciphertext, b}))
	return reply.GetCiphertext(), err
}

func (k Key) rewrapping(i Item) *appv1.RewrapRequest {
	return &appv1.RewrapRequest{
		Name:           k.name,
		Ciphertext:     i.Data,
		AssociatedData: i.AssociatedData,
		Context:        i.Context,
		Version:        k.version,
	}
}

// A DataKey is 32 random bytes for the caller's own use.
type DataKey struct {
	// Plaintext is to be cleared after use.
	Plaintext []byte
	// Ciphertext is to be stored beside the data. [Key.Decrypt] turns it into the Plaintext.
	Ciphertext []byte
}

// GenerateDataKey returns a new data key. It takes only the right to encrypt.
func (k Key) GenerateDataKey(ctx context.Context, b Binding) (DataKey, error) {
	reply, err := k.service.GenerateDataKey(ctx, k.generating(b))
	return dataKeyOf(reply), err
}

func (k Key) generating(b Binding) *appv1.GenerateDataKeyRequest {
	return &appv1.GenerateDataKeyRequest{
		Name:           k.name,
		AssociatedData: b.AssociatedData,
		Context:        b.Context,
		Version:        k.version,
	}
}

func dataKeyOf(reply *appv1.GenerateDataKeyResponse) DataKey {
	return DataKey{Plaintext: reply.GetPlaintext(), Ciphertext: reply.GetCiphertext()}
}

// EncryptStream encrypts all of src here, under a new data key, in the format of package envelope.
func (k Key) EncryptStream(ctx context.Context, dst io.Writer, src io.Reader, b Binding) error {
	name, err := appkey.ParseName(k.name)
	if err != nil {
		return err
	}
	dataKey, err := k.GenerateDataKey(ctx, b)
	if err != nil {
		return err
	}
	defer clear(dataKey.Plaintext)
	header := envelope.Header{Key: name, DataKey: dataKey.Ciphertext}
	return header.Encrypt(dataKey.Plaintext, dst, untilDone{ctx, src})
}

// DecryptStream is the reverse of [Key.EncryptStream]. It writes only what is
// authentic, but after an error that may be just the start of the content.
func (k Key) DecryptStream(ctx context.Context, dst io.Writer, src io.Reader, b Binding) error {
	header, err := envelope.ReadHeader(src)
	if err != nil {
		return err
	}
	dataKey, err := k.Decrypt(ctx, header.DataKey, b)
	if err != nil {
		return k.explainHeader(header, err)
	}
	defer clear(dataKey)
	return header.Decrypt(dataKey, dst, untilDone{ctx, src})
}

// RewrapStream copies a stream with its data key under the newest version. It does not check the segments.
func (k Key) RewrapStream(ctx context.Context, dst io.Writer, src io.Reader, b Binding) error {
	header, err := envelope.ReadHeader(src)
	if err != nil {
		return err
	}
	if header.DataKey, err = k.Rewrap(ctx, header.DataKey, b); err != nil {
		return k.explainHeader(header, err)
	}
	_, err = io.Copy(dst, io.MultiReader(bytes.NewReader(header.Bytes()), untilDone{ctx, src}))
	return err
}

// explainHeader adds to a refusal that the stream names another key.
func (k Key) explainHeader(header envelope.Header, err error) error {
	refusal, ok := codes.From(err)
	if !ok || refusal.Code != codes.Invalid || string(header.Key) == k.name {
		return err
	}
	return codes.Invalid.Because("%s", refusal.Cause).Try("the stream says that it is under key %s", header.Key)
}

// untilDone is a reader that fails once a context has ended.
type untilDone struct {
	ctx context.Context
	src io.Reader
}

func (r untilDone) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.src.Read(p)
}
