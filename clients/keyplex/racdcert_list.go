package keyplex

import (
	"context"
	"crypto/x509"
	"fmt"
	"strings"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/racf"
)

// selectAll returns the owner's certificates that a selector picks.
func (c *Client) selectAll(ctx context.Context, owner names.Owner, s racf.Selector) (picked []Certificate, err error) {
	if s.Label != "" {
		return c.listOne(ctx, CertificateName{owner, names.CertLabel(s.Label)}, false)
	}
	// RACF parts a name with dots, and RFC 2253 with commas.
	loose := strings.NewReplacer(".", "", ",", "", " ", "", `\`, "").Replace
	for one, err := range c.Certificates(ctx, owner) {
		if err != nil {
			return nil, err
		}
		if (s.SerialNumber == "" || strings.EqualFold(strings.TrimLeft(s.SerialNumber, "0"), strings.TrimLeft(one.Serial, "0"))) &&
			(s.IssuerDN == "" || loose(s.IssuerDN) == loose(one.Issuer)) {
			picked = append(picked, one)
		}
	}
	return picked, nil
}

func (c *Client) selectOne(ctx context.Context, owner names.Owner, s racf.Selector) (CertificateName, error) {
	if s.Label != "" {
		return CertificateName{owner, names.CertLabel(s.Label)}, nil
	}
	switch picked, err := c.selectAll(ctx, owner, s); {
	case err != nil:
		return CertificateName{}, err
	case len(picked) != 1:
		return CertificateName{}, codes.NotFound.Because("%d certificates fit, and not one", len(picked)).Try("name it with LABEL('label')")
	default:
		return picked[0].CertificateName, nil
	}
}

func (c *Client) listCert(ctx context.Context, owner names.Owner, f *racf.ListCert) (lines []string, err error) {
	var picked []Certificate
	if f.Chain {
		picked, err = c.listOne(ctx, CertificateName{owner, names.CertLabel(f.Label)}, true)
	} else {
		picked, err = c.selectAll(ctx, owner, f.Selector)
	}
	if err == nil && len(picked) == 0 {
		return []string{"No certificates."}, nil
	}
	for i, one := range picked {
		if i == 0 || one.Owner != picked[i-1].Owner {
			lines = append(lines, "Certificates of "+one.Owner.String()+":")
		}
		lines = append(lines, "")
		for _, field := range one.Fields() {
			lines = append(lines, "  "+field.Name+": "+field.Value)
		}
	}
	return lines, err
}

// Field is one fact about a certificate, for people to read.
type Field struct{ Name, Value string }

// Fields describes the certificate under the headings of RACDCERT LIST.
func (c Certificate) Fields() (fields []Field) {
	add := func(name string, values ...string) {
		for _, v := range values {
			if v != "" {
				fields = append(fields, Field{name, v})
			}
		}
	}
	const moment = "2006/01/02 15:04:05"
	add("Label", string(c.Label))
	add("Status", strings.ToUpper(string(c.Trust)))
	add("Start Date", c.NotBefore.Local().Format(moment))
	add("End Date", c.NotAfter.Local().Format(moment))
	add("Serial Number", c.Serial)
	add("Issuer's Name", c.Issuer)
	add("Subject's Name", c.Subject)
	if parsed, err := cert.Parse(c.DER); err == nil {
		alt := parsed.Extensions.AltNames()
		for _, ip := range alt.IPs {
			add("IP", ip.String())
		}
		add("Domain", alt.Domains...)
		add("EMail", alt.Emails...)
		add("URI", alt.URIs...)
		add("Signing Algorithm", parsed.Algorithm.String())
		add("Key Usage", usageWords(parsed.Extensions))
	}
	add("Key Type", string(c.Key.Type))
	add("Key Size", fmt.Sprint(c.Key.Bits))
	add("Private Key", map[Protection]string{"": "NO", ProtectDaemon: "YES, in software", ProtectToken: "YES, in the token"}[c.Protection])
	add("PKDS Label", string(c.Store.Label))
	add("TKDS Token", string(c.Store.Token))
	add("Fingerprint (SHA256)", c.Fingerprint.String())
	for _, ring := range c.Rings {
		add("Ring", string(ring.Owner)+"/"+string(ring.Name))
	}
	return fields
}

func usageWords(e cert.Extensions) string {
	usage, _ := e.Usage()
	var words []string
	for _, u := range []struct {
		bits x509.KeyUsage
		word KeyUsage
	}{
		{x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment, Handshake},
		{x509.KeyUsageDataEncipherment, DataEncrypt},
		{x509.KeyUsageContentCommitment, DocSign},
		{x509.KeyUsageCertSign, CertSign},
		{x509.KeyUsageKeyAgreement, KeyAgree},
	} {
		if usage&u.bits != 0 {
			words = append(words, strings.ToUpper(string(u.word)))
		}
	}
	return strings.Join(words, ", ")
}

func (c *Client) listRings(ctx context.Context, name RingName) (lines []string, err error) {
	const columns = "  %-32s  %-12s  %-8s  %s"
	for ring, err := range c.Rings(ctx, name) {
		if err != nil {
			return nil, err
		}
		lines = append(lines, fmt.Sprintf("Ring %s/%s:", string(ring.Owner), ring.Name), fmt.Sprintf(columns, "Label", "Owner", "Usage", "Default"))
		for _, m := range ring.Certificates {
			lines = append(lines, fmt.Sprintf(columns, m.Label, m.Owner, strings.ToUpper(string(m.Usage)), map[bool]string{true: "YES", false: "NO"}[m.Default]))
		}
	}
	if lines == nil {
		return []string{"No rings."}, nil
	}
	return lines, nil
}
