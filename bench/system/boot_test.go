package system

import (
	"bytes"
	"crypto/elliptic"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/smf"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// An emulated system has an operator of its own name, and trusts ADMIN's signature.
type emulated struct {
	*stage
	name            names.LPAR
	user            *keyplex.Client
	admin, operator *lpar.Client
	signer          *cert.Certificate
}

func (s *stage) newLPAR(name names.LPAR) *emulated {
	s.t.Helper()
	_, profile, err := s.Admin.Enroll(s.ctx, names.ID(name), keyplex.EnrollOptions{LPAR: name})
	s.must(err)
	e := &emulated{stage: s, name: name, user: s.connect(s.write(string(name)+".toml", profile)), admin: lpar.New(s.Admin)}
	e.operator, e.signer = lpar.New(e.user), s.codeSigner(s.Admin, codesign.Options{Format: codesig.FormatKDSA}).Certificate()
	s.must(errOf(s.Admin.Grant(s.ctx, names.ID(name), names.ClassFacility, names.Profile("KEYPLEX.LPAR."+name), keyplex.LevelUpdate)))
	s.must(errOf(e.admin.Trust(s.ctx, name, "Signer", e.signer)))
	return e
}

func (s *stage) writeLibrary(file string, members []*pds.Member) string {
	var b bytes.Buffer
	s.must((&pds.Library{Layout: layout.Layout{Format: layout.Undefined, BlockSize: 6144}, Members: members}).WriteXMIT(&b))
	return s.write(file, b.Bytes())
}

// link makes a library of modules of 1,000 bytes.
func (s *stage) link(file string, modules ...string) string {
	members := make([]*pds.Member, len(modules))
	for i, text := range modules {
		name, err := pds.ParseName(text)
		s.must(err)
		members[i], err = loadmod.Link(name, noise(byte(i), 1000), time.Now())
		s.must(err)
	}
	return s.writeLibrary(file, members)
}

func (e *emulated) build(v lpar.Volume) string {
	e.t.Helper()
	v.Text = []byte("the IPL text")
	e.must(errOf(lpar.Build(e.ctx, e.Admin, filepath.Join(e.dir, "sysres"), v)))
	return filepath.Join(e.dir, "sysres")
}

func (e *emulated) goodVolume() string {
	nucleus, lpa := e.link("nucleus", "IEAVNP01", "IEANUC01", "IEAIPL01"), e.link("lpa", "A", "B", "C")
	e.iewsign(0, "Action=Sign", nucleus, nucleus)
	e.iewsign(0, "Action=Sign", lpa, lpa)
	return e.build(lpar.Volume{Nucleus: nucleus, LPA: []string{lpa}})
}

func (e *emulated) boot(dir string, mode vboot.Mode) *lpar.System {
	e.t.Helper()
	system, err := e.operator.IPL(e.ctx, dir, lpar.Options{Mode: mode})
	e.must(err)
	return system
}

// told returns the messages and the detailed report.
func told(system *lpar.System) string {
	lines, code := system.Report(true)
	return fmt.Sprintln(strings.Join(append(system.Messages(), lines...), "\n"), "RC", code)
}

// fails checks that one failure is seen alike everywhere, in both modes.
func (e *emulated) fails(dir, module string, reason vboot.Reason, loadedBefore int) {
	e.t.Helper()
	for _, mode := range []vboot.Mode{vboot.Enforce, vboot.Audit} {
		system := e.boot(dir, mode)
		e.says(told(system), fmt.Sprintf("Modname: %s\n      Reason: %s\n", module, reason), "Total verification failures: 1\n", "RC 4")
		records, err := system.SMF()
		e.must(err)
		b, err := smf.ParseBoot(records[0])
		if e.must(err); system.Validated || b.Mode != mode || len(b.Failures) != 1 || b.Failures[0].Reason != reason || b.Failures[0].Module.String() != module {
			e.t.Fatalf("reason %d: %+v", reason, b)
		}
		if mode == vboot.Audit {
			if !system.Complete() || system.Modules != 7 {
				e.t.Fatalf("reason %d: audit mode did not go on: %+v", reason, system.IPL)
			}
			continue
		}
		ending := map[bool]string{true: "Not signed", false: fmt.Sprintf("Reason: %02d", reason)}[reason == 1]
		e.says(told(system), "CSV050I Signature verification failed for module "+module, ". "+ending+"\n", fmt.Sprintf("PSW 000A0000 80%03XEC9", int(reason)))
		if system.WaitCode != "EC9" || system.WaitReason != uint32(reason) || system.Modules != loadedBefore+1 {
			e.t.Fatalf("reason %d: %+v", reason, system.IPL)
		}
	}
}

func testBootReasons(s *stage) {
	e := s.newLPAR("REASONS")
	dir := e.goodVolume()
	s.says(told(e.boot(dir, vboot.Enforce)), "Successful uses: 7", "RC 0")

	const text, signature, kdsa = 3, 5, 60
	good := s.write("good", s.read(filepath.Join(dir, "lpa1.xmi")))
	for reason, alter := range map[vboot.Reason]func(*pds.Member){
		1:  func(m *pds.Member) { *m = *loadmod.Of(m).Unsigned() },
		2:  func(m *pds.Member) { m.Entries[0].Name[1] = 0xF2 },
		3:  func(m *pds.Member) { m.Entries[0].Data[17] = 8 }, // the entry point
		4:  func(m *pds.Member) { m.Blocks = m.Blocks[:signature] },
		5:  func(m *pds.Member) { m.Blocks[signature][kdsa+276] = 1 },
		6:  func(m *pds.Member) { m.Blocks[signature][kdsa+277] = 1 },
		7:  func(m *pds.Member) { m.Blocks[text][500]++ },
		8:  func(m *pds.Member) { m.Blocks[signature][kdsa+224]++ },
		9:  func(m *pds.Member) { m.Blocks[signature][kdsa+79]++ },
		10: func(m *pds.Member) { m.Entries[0].Data[8] |= 0x20 },
		11: func(m *pds.Member) { m.Blocks[signature][2] = 2 },
	} {
		members := s.members(good)
		alter(members[1])
		s.writeLibrary("sysres/lpa1.xmi", members)
		e.fails(dir, members[1].Name().String(), reason, 5)
	}

	// A volume that is not whole is an error, and is recorded if the IPL had begun.
	s.write("sysres/lpa1.xmi", s.read(good)[:2000])
	s.refused(errOf(e.operator.IPL(s.ctx, dir, lpar.Options{Mode: vboot.Audit})), codes.Damaged, "is cut")
	if l, err := e.operator.Get(s.ctx, ""); err != nil || l.State != lpar.Failed || l.IPL.Validated {
		s.t.Errorf("%+v, %v", l, err)
	}
	s.must(os.Remove(filepath.Join(dir, "lpa1.xmi")))
	s.refused(errOf(e.operator.IPL(s.ctx, dir, lpar.Options{})), codes.Damaged, "not whole")
	label, _, _ := bytes.Cut(s.read(filepath.Join(dir, "volume.toml")), []byte("lpa ="))
	s.write("sysres/volume.toml", label)
	if system := e.boot(dir, vboot.Enforce); system.WaitReason != 9 {
		s.t.Errorf("a label that has lost its LPA gives %+v", system.IPL)
	}

	e.goodVolume()
	s.write("sysres/ipltext", []byte("other text"))
	e.fails(dir, "IEAIPL00", vboot.VerificationFailed, 0)
	s.write("sysres/ipltext.p7s", []byte("no signature"))
	e.fails(dir, "IEAIPL00", vboot.MachineLoader, 0)
	s.must(os.Remove(filepath.Join(dir, "ipltext.p7s")))
	e.fails(dir, "IEAIPL00", vboot.NotSigned, 0)
	s.refused(errOf(lpar.Build(s.ctx, s.Admin, s.dir, lpar.Volume{Text: []byte{1}})), codes.Exists, "not part of a boot volume")
}

func testBootStore(s *stage) {
	e := s.newLPAR("STORE")
	dir, key := e.goodVolume(), s.curveKey(elliptic.P521())
	s.refused(errOf(e.operator.Withdraw(s.ctx, e.name, "Signer")), codes.Denied)
	s.refused(errOf(lpar.New(s.connect(s.enroll("NOBODY"))).IPL(s.ctx, dir, lpar.Options{})), codes.Denied, "KEYPLEX.LPAR.SYS1")
	s.must(errOf(e.admin.Withdraw(s.ctx, e.name, "Signer")))

	offCurve := bytes.Clone(e.signer.Raw)
	offCurve[bytes.Index(offCurve, e.signer.PublicKey.Bits())+60]++
	unusable := map[string][]byte{
		"Not valid yet":              s.issue(key, nil, func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Minute) }).Raw,
		"Expired":                    s.issue(key, nil, expired).Raw,
		"Key is not valid":           offCurve,
		"Key type is not valid":      s.issue(s.curveKey(elliptic.P256()), nil).Raw,
		"Key ID length is not valid": s.issue(key, nil, func(c *x509.Certificate) { c.SubjectKeyId = []byte{1} }).Raw,
		"Hash type is not valid":     s.issue(key, nil, func(c *x509.Certificate) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 }).Raw,
	}
	want := []string{"IEA981I", "PSW 000A0000 80106EC9", "IEAVB004I", "IEAVB007I", "RC 4"}
	for reason, der := range unusable {
		c, err := cert.Parse(der)
		s.must(err)
		s.must(errOf(e.admin.Trust(s.ctx, e.name, "is "+reason, c)))
		want = append(want, fmt.Sprintf("IEA980I CERTIFICATE is %s NOT USED: %[1]s", reason))
	}
	s.says(told(e.boot(dir, vboot.Enforce)), want...)
	s.says(told(e.boot(dir, vboot.Audit)), "Total verification failures: 7", "Machine loader detected error(s)",
		"IEAIPL01\n      Reason: No certificate with matching key ID\n      Fetch Type: IPL", "Fetch Type: Nucleus", "Fetch Type: NIP", "Fetch Type: LPA")
}

func testBootPaging(s *stage) {
	e := s.newLPAR("PAGING")
	dir := e.goodVolume()
	s.refused(errOf(e.operator.IPL(s.ctx, dir, lpar.Options{Mode: vboot.Auto})), codes.NotReady)
	for _, c := range []struct {
		scm  uint64
		mode vboot.Mode
		wait vboot.WaitCode
		says string
	}{
		{3000, vboot.Enforce, "", "ILR041I IEAVB011I"},
		{2999, vboot.Auto, "03C", "8000403C IEAVB012I"},
		{0, vboot.Enforce, "A2D", "IAR079W"},
		{2999, vboot.Audit, "", "ILR042I ILR043I IEAVB012I"},
		{0, vboot.Auto, "", "IAR078I"},
		{0, vboot.CCW, "", "IEAVB008I"},
	} {
		s.must(errOf(e.admin.Configure(s.ctx, e.name, &c.scm, new(true))))
		system := e.boot(dir, c.mode)
		// Only an IPL that validates nothing may keep the LPA of the one before.
		if s.says(told(system), strings.Fields(c.says)...); system.WaitCode != c.wait || system.CLPA != (c.mode != vboot.CCW) {
			s.t.Errorf("%+v gives %+v", c, system.IPL)
		}
	}
	dump := e.boot(e.build(lpar.Volume{Program: lpar.Dump}), vboot.Enforce)
	s.says(told(dump), "AMD128I List-Directed Dump. Validated Boot: Enforce")
	s.refused(dump.Run(s.ctx, func(lpar.Membership) {}), codes.NotReady)
}

func testBootFlood(s *stage) {
	const count = 1500
	modules := make([]string, count)
	for i := range modules {
		modules[i] = fmt.Sprint("M", i)
	}
	e := s.newLPAR("FLOOD")
	system := e.boot(e.build(lpar.Volume{LPA: []string{s.link("unsigned", modules...)}}), vboot.Audit)
	records, err := system.SMF()
	s.must(err)
	var seen []string
	for i, r := range records {
		b, err := smf.ParseBoot(r)
		if s.must(err); int(b.Part) != i || b.Continued != (i < len(records)-1) || (b.FailureCount == count) != (i == 0) || (len(b.Certificates) == 0) != b.Continued {
			s.t.Fatalf("part %d of %d: %d, %v, %d", i, len(records), b.Part, b.Continued, b.FailureCount)
		}
		for _, f := range b.Failures {
			seen = append(seen, f.Module.String())
		}
	}
	slices.Sort(seen)
	if slices.Sort(modules); !slices.Equal(seen, modules) {
		s.t.Errorf("%d of %d failures are in the records", len(seen), count)
	}
}
