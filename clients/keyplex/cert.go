package keyplex

import (
	"context"
	"crypto/sha256"
	"fmt"
	"iter"
	"net/netip"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// CertificateName is a certificate's owner and label. An empty owner is the caller.
type CertificateName struct {
	Owner names.Owner     `json:"owner"`
	Label names.CertLabel `json:"label"`
}

func (n CertificateName) wire() *api.CertificateName {
	return &api.CertificateName{Owner: string(n.Owner), Label: string(n.Label)}
}

func certificateNameOf(n *api.CertificateName) CertificateName {
	return CertificateName{names.Owner(n.GetOwner()), names.CertLabel(n.GetLabel())}
}

// Trust is a certificate's status. Only a trusted one's key signs through a ring.
type Trust string

// The statuses, as RACF has them.
const (
	NotTrusted    Trust = "notrust"
	Trusted       Trust = "trust"
	HighlyTrusted Trust = "hightrust"
)

var trusts = vocabulary[Trust, api.Trust]{"status", map[api.Trust]Trust{
	api.Trust_TRUST_UNSPECIFIED: "", api.Trust_TRUST_NOTRUST: NotTrusted, api.Trust_TRUST_TRUST: Trusted, api.Trust_TRUST_HIGHTRUST: HighlyTrusted,
}}

// KeyStore says where a private key is. The zero value is a software key, which
// signs on a node's accelerator. Any other never leaves the nodes' tokens.
type KeyStore struct {
	PKDS bool `json:"pkds,omitempty"`
	// Label names a PKDS key in the class CSFKEYS. For a new key, empty has one made.
	Label names.KeyLabel `json:"pkds_label,omitempty"`
	// Token is a ring of [names.Tokens].
	Token names.Ring `json:"token,omitempty"`
}

func (s KeyStore) wire() *api.KeyStore {
	return &api.KeyStore{Pkds: s.PKDS, PkdsLabel: string(s.Label), Token: string(s.Token)}
}

// Certificate is one that the cluster keeps.
type Certificate struct {
	CertificateName
	Trust Trust `json:"trust"`
	// Protection is that of its private key, and empty if it has none.
	Protection Protection `json:"protection"`
	Store      KeyStore   `json:"store"`
	Rings      []RingName `json:"rings"`

	Subject   string       `json:"subject"`
	Issuer    string       `json:"issuer"`
	Serial    string       `json:"serial"`
	NotBefore time.Time    `json:"not_before"`
	NotAfter  time.Time    `json:"not_after"`
	Key       cert.KeySpec `json:"key"`
	// Fingerprint is the SHA-256 of DER.
	Fingerprint Hex    `json:"fingerprint"`
	DER         []byte `json:"der"`

	// Notes are what the cluster remarked when it stored the certificate.
	Notes []string `json:"notes,omitempty"`
}

func certificateOf(c *api.Certificate) Certificate {
	store, sum := c.GetStore(), sha256.Sum256(c.GetDer())
	described := Certificate{
		CertificateName: certificateNameOf(c.GetName()), Trust: trusts.words[c.GetTrust()], Rings: convert(c.GetRings(), ringNameOf),
		Store: KeyStore{store.GetPkds(), names.KeyLabel(store.GetPkdsLabel()), names.Ring(store.GetToken())}, Fingerprint: sum[:], DER: c.GetDer(),
	}
	if c.GetHasPrivateKey() {
		if described.Protection = ProtectDaemon; described.Store != (KeyStore{}) {
			described.Protection = ProtectToken
		}
	}
	if parsed, err := cert.Parse(c.GetDer()); err == nil {
		described.Subject, described.Issuer, described.Serial = parsed.Subject.String(), parsed.Issuer.String(), fmt.Sprintf("%02X", parsed.Serial())
		described.NotBefore, described.NotAfter, described.Key = parsed.NotBefore, parsed.NotAfter, parsed.PublicKey.Spec()
	}
	return described
}

type certificateReply interface {
	GetCertificate() *api.Certificate
	GetNotes() []string
}

func storedCertificate[Reply certificateReply](reply Reply, err error) (Certificate, error) {
	if err != nil {
		return Certificate{}, err
	}
	c := certificateOf(reply.GetCertificate())
	c.Notes = reply.GetNotes()
	return c, nil
}

// KeyUsage is something that a certificate's key is for, in RACF's words.
type KeyUsage string

// The usages. Handshake is the one that digital signatures need.
const (
	Handshake   KeyUsage = "handshake"
	DataEncrypt KeyUsage = "dataencrypt"
	DocSign     KeyUsage = "docsign"
	CertSign    KeyUsage = "certsign"
	KeyAgree    KeyUsage = "keyagree"
)

var (
	keyUsages = vocabulary[KeyUsage, api.KeyUsage]{"key usage", map[api.KeyUsage]KeyUsage{
		api.KeyUsage_KEY_USAGE_HANDSHAKE: Handshake, api.KeyUsage_KEY_USAGE_DATAENCRYPT: DataEncrypt, api.KeyUsage_KEY_USAGE_DOCSIGN: DocSign,
		api.KeyUsage_KEY_USAGE_CERTSIGN: CertSign, api.KeyUsage_KEY_USAGE_KEYAGREE: KeyAgree,
	}}
	keyTypes = vocabulary[cert.KeyType, api.KeyType]{"key type", map[api.KeyType]cert.KeyType{
		api.KeyType_KEY_TYPE_UNSPECIFIED: "", api.KeyType_KEY_TYPE_RSA: cert.RSA, api.KeyType_KEY_TYPE_NISTECC: cert.NISTECC,
		api.KeyType_KEY_TYPE_BPECC: cert.BPECC, api.KeyType_KEY_TYPE_DSA: cert.DSA,
	}}
)

// CertificateOptions describe a new certificate. The zero value gives one that
// signs itself, names its owner, lasts a year and has an RSA key of 3072 bits.
type CertificateOptions struct {
	Subject  *cert.Subject
	AltNames cert.AltNames
	Usages   []KeyUsage

	// Key and Store describe the new key. A curve has 384 bits by default, and DSA 2048.
	Key   cert.KeySpec
	Store KeyStore
	// Request, in PKCS #10, or FromPKDS gives a public key in place of a new pair.
	Request  []byte
	FromPKDS names.KeyLabel

	SignWith *CertificateName
	// PSS has an RSA key sign with PSS.
	PSS                 bool
	NotBefore, NotAfter time.Time
}

// GenerateCertificate issues a certificate. An empty label has one made.
func (c *Client) GenerateCertificate(ctx context.Context, name CertificateName, o CertificateOptions) (_ Certificate, err error) {
	request := &api.GenerateCertificateRequest{
		Name: name.wire(), Bits: uint32(o.Key.Bits), Store: o.Store.wire(), Request: o.Request, FromPkds: string(o.FromPKDS),
		Pss: o.PSS, NotBefore: timestampOf(o.NotBefore), NotAfter: timestampOf(o.NotAfter),
		AltNames: &api.AltNames{Ips: convert(o.AltNames.IPs, netip.Addr.String), Domains: o.AltNames.Domains, Emails: o.AltNames.Emails, Uris: o.AltNames.URIs},
	}
	if request.KeyType, err = keyTypes.number(o.Key.Type); err != nil {
		return Certificate{}, err
	}
	for _, word := range o.Usages {
		usage, err := keyUsages.number(word)
		if err != nil {
			return Certificate{}, err
		}
		request.Usages = append(request.Usages, usage)
	}
	if s := o.Subject; s != nil {
		request.Subject = &api.Subject{
			CommonName: s.CommonName, Title: s.Title, Units: s.Units, Organization: s.Organization, Locality: s.Locality, Province: s.Province, Country: s.Country,
		}
	}
	if o.SignWith != nil {
		request.SignWith = o.SignWith.wire()
	}
	return storedCertificate(c.link.Certificates.GenerateCertificate(ctx, request))
}

func timestampOf(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// Certificate describes one certificate.
func (c *Client) Certificate(ctx context.Context, name CertificateName) (Certificate, error) {
	chain, err := c.listOne(ctx, name, false)
	if err != nil {
		return Certificate{}, err
	}
	return chain[0], nil
}

func (c *Client) listOne(ctx context.Context, name CertificateName, chain bool) ([]Certificate, error) {
	if _, err := names.ParseCertLabel(string(name.Label)); err != nil {
		return nil, err
	}
	reply, err := c.link.Certificates.ListCertificates(ctx, &api.ListCertificatesRequest{Name: name.wire(), Chain: chain})
	if err == nil && len(reply.GetCertificates()) == 0 {
		err = codes.Internal.Because("the cluster described no certificate")
	}
	return convert(reply.GetCertificates(), certificateOf), err
}

// Certificates yields one owner's certificates.
func (c *Client) Certificates(ctx context.Context, owner names.Owner) iter.Seq2[Certificate, error] {
	return c.listCertificates(ctx, owner, false)
}

// AllCertificates yields every certificate that the user may list.
func (c *Client) AllCertificates(ctx context.Context) iter.Seq2[Certificate, error] {
	return c.listCertificates(ctx, "", true)
}

func (c *Client) listCertificates(ctx context.Context, owner names.Owner, all bool) iter.Seq2[Certificate, error] {
	return paged(func(token string) ([]Certificate, string, error) {
		reply, err := c.link.Certificates.ListCertificates(ctx, &api.ListCertificatesRequest{Name: CertificateName{Owner: owner}.wire(), EveryOwner: all, PageToken: token})
		return convert(reply.GetCertificates(), certificateOf), reply.GetNextPageToken(), err
	})
}

// AlterCertificate changes a certificate's status or label. What is empty stays as it is.
func (c *Client) AlterCertificate(ctx context.Context, name CertificateName, t Trust, label names.CertLabel) (Certificate, error) {
	trust, err := trusts.number(t)
	if err != nil {
		return Certificate{}, err
	}
	reply, err := c.link.Certificates.AlterCertificate(ctx, &api.AlterCertificateRequest{Name: name.wire(), Trust: trust, NewLabel: string(label)})
	return certificateOf(reply.GetCertificate()), err
}

// DeleteCertificate deletes a certificate with its private key. Without force,
// it refuses while a request for the key awaits its answer.
func (c *Client) DeleteCertificate(ctx context.Context, name CertificateName, force bool) error {
	_, err := c.link.Certificates.DeleteCertificate(ctx, &api.DeleteCertificateRequest{Name: name.wire(), Force: force})
	return err
}

// ExportChain returns in DER a certificate, and then its issuers as far as the cluster has them.
func (c *Client) ExportChain(ctx context.Context, name CertificateName) ([][]byte, error) {
	reply, err := c.link.Certificates.ExportCertificate(ctx, &api.ExportCertificateRequest{Name: name.wire()})
	return reply.GetChain(), err
}

// ExportPKCS12 returns a software key with its chain. The password stays in this process.
func (c *Client) ExportPKCS12(ctx context.Context, name CertificateName, password string) ([]byte, error) {
	if password == "" {
		return nil, codes.Invalid.Because("a private key is not exported without a password").Try("give one")
	}
	reply, err := c.link.Certificates.ExportCertificate(ctx, &api.ExportCertificateRequest{Name: name.wire(), WithPrivateKey: true})
	if err != nil {
		return nil, err
	}
	defer clear(reply.GetPrivateKey())
	return cert.WritePKCS12(reply.GetPrivateKey(), reply.GetChain(), password)
}

// GenerateRequest returns in DER a PKCS #10 request for a certificate's key and subject.
func (c *Client) GenerateRequest(ctx context.Context, name CertificateName, pss bool) ([]byte, error) {
	reply, err := c.link.Certificates.GenerateRequest(ctx, &api.GenerateRequestRequest{Name: name.wire(), Pss: pss})
	return reply.GetDer(), err
}
