package keyplex

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"slices"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// AddOptions go with the main certificate of a file.
type AddOptions struct {
	// Password opens PKCS #12, and stays in this process.
	Password string
	// Trust, if empty, is what the certificate's dates and signature earn.
	Trust Trust
	Store KeyStore
}

// Added is the result for one certificate of a file.
type Added struct {
	// Position counts the file's certificates from 1.
	Position int `json:"position"`
	// Main is set for the one that the name was meant for.
	Main        bool         `json:"main"`
	Certificate *Certificate `json:"certificate,omitempty"`
	Refusal     *codes.Error `json:"refusal,omitempty"`
}

// AddCertificates stores what a file holds, in PEM, DER, PKCS #7 or PKCS #12.
// The name is for its main certificate: the one with the private key, or else
// the first that issued no other. Authorities beside it go to [names.CertAuth].
//
// Each certificate has its own result, and one that is refused does not stop the rest.
func (c *Client) AddCertificates(ctx context.Context, name CertificateName, file []byte, o AddOptions) ([]Added, error) {
	trust, err := trusts.number(o.Trust)
	if err != nil {
		return nil, err
	}
	bundle, err := cert.ReadBundle(file, o.Password)
	defer clear(bundle.PrivateKey)
	if err != nil {
		return nil, err
	}
	results, parsed := make([]Added, len(bundle.Certificates)), make([]*cert.Certificate, len(bundle.Certificates))
	for i, der := range bundle.Certificates {
		results[i].Position = i + 1
		if parsed[i], err = cert.Parse(der); err != nil {
			parsed[i] = nil
			results[i].Refusal, _ = codes.From(err)
		}
	}

	main := mainOf(parsed, bundle.PrivateKey)
	for _, i := range issuersFirst(parsed) {
		request := &api.AddCertificateRequest{Name: CertificateName{Owner: name.Owner}.wire(), Der: parsed[i].Raw}
		switch authority, _ := parsed[i].Extensions.Authority(); {
		case i == main:
			request.Name, request.PrivateKey, request.Trust, request.Store = name.wire(), bundle.PrivateKey, trust, o.Store.wire()
			results[i].Main = true
		case authority || issuedAnother(parsed, i):
			request.Name.Owner = string(names.CertAuth)
		}
		stored, err := storedCertificate(c.link.Certificates.AddCertificate(ctx, request))
		switch refusal, refused := codes.From(err); {
		case err == nil:
			results[i].Certificate = &stored
		case !refused || refusal.Code.Transient() || refusal.Code == codes.Unauthenticated:
			return nil, err // adding the file again is harmless
		default:
			results[i].Refusal = refusal
		}
	}
	return results, nil
}

func issuedAnother(all []*cert.Certificate, i int) bool {
	return slices.ContainsFunc(all, func(c *cert.Certificate) bool { return c != nil && c.NamedBy(all[i]) && !c.NamedBy(c) })
}

func mainOf(all []*cert.Certificate, privateKey []byte) (main int) {
	var public cert.PublicKey
	key, _ := x509.ParsePKCS8PrivateKey(privateKey) // the token may know a kind that this does not
	if signer, ok := key.(crypto.Signer); ok {
		public, _ = x509.MarshalPKIXPublicKey(signer.Public())
	}
	main = -1
	for i, c := range all {
		switch {
		case c == nil:
		case public != nil && bytes.Equal(c.PublicKey.Bits(), public.Bits()):
			return i
		case main < 0 && !issuedAnother(all, i):
			main = i
		}
	}
	return main
}

// issuersFirst orders the certificates that parsed so that trust can pass down a chain.
func issuersFirst(all []*cert.Certificate) (order []int) {
	seen := make([]bool, len(all))
	var visit func(int)
	visit = func(i int) {
		if seen[i] || all[i] == nil {
			return
		}
		seen[i] = true
		for j, issuer := range all {
			if issuer != nil && all[i].NamedBy(issuer) {
				visit(j)
			}
		}
		order = append(order, i)
	}
	for i := range all {
		visit(i)
	}
	return order
}
