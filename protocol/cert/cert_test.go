package cert

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var key = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))

func sign(digest []byte) ([]byte, error) { return ecdsa.SignASN1(rand.Reader, key, digest) }

func draft(subject Subject, e Extensions) Certificate {
	public := PublicKey(must(x509.MarshalPKIXPublicKey(key.Public())))
	return Certificate{
		Signed:    Signed{Algorithm: public.Spec().Algorithm(false), Subject: subject.Name(), PublicKey: public, Extensions: e.WithKeyID(public.ID())},
		RawSerial: []byte{2, 1, 7}, Issuer: subject.Name(), NotBefore: time.Unix(0, 0), NotAfter: time.Date(2051, 1, 1, 0, 0, 0, 0, time.UTC),
	}
}

func TestTheStandardLibraryReadsWhatIsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`\pL[\pL ,+'"]{0,20}`)
		subject := Subject{CommonName: text.Draw(t, "CN"), Organization: text.Draw(t, "O")}
		usage := x509.KeyUsage(rapid.IntRange(1, 511).Draw(t, "usage"))
		alt := AltNames{Domains: []string{rapid.StringMatching(`[a-z]{1,9}\.example`).Draw(t, "domain")}, IPs: []netip.Addr{netip.IPv6Loopback()}}
		e := Extensions{}.WithUsage(usage).WithAltNames(alt)
		authority := rapid.Bool().Draw(t, "authority")
		if authority {
			e = e.AsAuthority()
		}
		ours := must(draft(subject, e).Issue(sign))
		theirs := must(x509.ParseCertificate(ours.Raw))
		if got, _ := ours.Extensions.Usage(); got != usage || theirs.KeyUsage != usage || theirs.IsCA != authority ||
			theirs.Subject.String() != ours.Subject.String() || theirs.Subject.CommonName != subject.CommonName || !theirs.NotAfter.Equal(ours.NotAfter) ||
			!slices.Equal(theirs.DNSNames, alt.Domains) || !reflect.DeepEqual(ours.Extensions.AltNames(), alt) ||
			theirs.CheckSignature(theirs.SignatureAlgorithm, ours.Message, ours.Signature) != nil {
			t.Fatalf("crypto/x509 reads %+v", theirs)
		}
		request := must(x509.ParseCertificateRequest(must(Request{ours.Signed}.Issue(sign))))
		if request.CheckSignature() != nil || !slices.Equal(request.DNSNames, alt.Domains) {
			t.Fatalf("crypto/x509 reads the request as %+v", request)
		}
	})
}

func TestHashBySigningKey(t *testing.T) {
	for spec, want := range map[KeySpec][2]string{
		{RSA, 2040}: {"sha1RSA", "sha1RSA"}, {RSA, 2048}: {"sha256RSA", "sha256RSAPSS"}, {RSA, 3072}: {"sha256RSA", "sha384RSAPSS"},
		{RSA, 4096}: {"sha256RSA", "sha512RSAPSS"}, {DSA, 1024}: {"sha1DSA", "sha1DSA"}, {DSA, 2048}: {"sha256DSA", "sha256DSA"},
		{BPECC, 320}: {"sha256ECDSA", "sha256ECDSA"}, {NISTECC, 384}: {"sha384ECDSA", "sha384ECDSA"}, {BPECC, 512}: {"sha512ECDSA", "sha512ECDSA"},
	} {
		for i, pss := range []bool{false, true} {
			a := spec.Algorithm(pss)
			if a.String() != want[i] || algorithmOf(a.Identifier()) != a || spec.Weak() != (a.Hash == crypto.SHA1) {
				t.Errorf("%v with PSS %t: %v", spec, pss, a)
			}
		}
	}
}

func TestAnExtensionTwiceIsRefused(t *testing.T) {
	e := Extensions{}.AsAuthority()
	if _, err := draft(Subject{CommonName: "A"}, append(e, e...)).Issue(sign); err == nil {
		t.Error("it parses")
	}
}

func FuzzRead(f *testing.F) {
	c := must(draft(Subject{CommonName: "A", Title: "B"}, Extensions{}.AsAuthority().WithUsage(1).WithAltNames(AltNames{URIs: []string{"a:b"}})).Issue(sign))
	f.Add(c.Raw)
	f.Add(must(Request{c.Signed}.Issue(sign)))
	f.Add(WritePKCS7([][]byte{c.Raw, c.Raw}))
	f.Add(slices.Concat(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: must(x509.MarshalECPrivateKey(key))})))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := ParseRequest(file); err == nil && !bytes.Contains(r.Message, r.PublicKey) {
			t.Error("a request's key is not signed")
		}
		bundle, _ := ReadBundle(file, "")
		for _, der := range bundle.Certificates {
			c, err := Parse(der)
			if err != nil {
				continue
			}
			_, _, _, _ = c.Subject.String(), c.PublicKey.Spec(), c.Extensions.AltNames(), c.Algorithm.String()
			usage, _ := c.Extensions.Usage()
			if theirs, err := x509.ParseCertificate(der); err == nil && (theirs.SerialNumber.Cmp(c.Serial()) != 0 || !bytes.Equal(theirs.RawSubjectPublicKeyInfo, c.PublicKey) ||
				theirs.Version == 3 && len(theirs.Extensions) == len(c.Extensions) && theirs.KeyUsage&usage != usage) {
				t.Errorf("crypto/x509 reads %x otherwise", der)
			}
		}
	})
}
