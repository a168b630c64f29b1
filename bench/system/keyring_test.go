package system

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha512"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/hsm/softhsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// run has a user run RACF commands, and returns what they print.
func (s *stage) run(c *keyplex.Client, format string, args ...any) string {
	s.t.Helper()
	lines, err := c.RACF(s.ctx, fmt.Sprintf(format, args...))
	s.must(err)
	return strings.Join(lines, "\n")
}

// judge runs a command line of another program in the stage's folder, and returns all that it prints.
func (s *stage) judge(format string, args ...any) string {
	s.t.Helper()
	out, err := s.shell(format, args...)
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", fmt.Sprintf(format, args...), err, out)
	}
	return out
}

func (s *stage) shell(format string, args ...any) (string, error) {
	cmd := rig.Command(s.ctx, "sh", "-ec", fmt.Sprintf(format, args...))
	cmd.Dir = s.dir
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s *stage) says(text string, phrases ...string) {
	s.t.Helper()
	s.failed(errors.New(text), phrases...)
}

// exportPEM writes a certificate's chain into the stage's folder.
func (s *stage) exportPEM(file string, owner names.Owner, label names.CertLabel) {
	s.t.Helper()
	chain, err := s.Admin.ExportChain(s.ctx, keyplex.CertificateName{Owner: owner, Label: label})
	s.must(err)
	var text []byte
	for _, der := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	s.write(file, text)
}

func (s *stage) signsP521(c *keyplex.Client, ring keyplex.RingName) {
	s.t.Helper()
	signer, err := c.Signer(s.ctx, keyplex.RingKey{Ring: ring})
	s.must(err)
	digest := sha512.Sum512([]byte(ring.Name))
	signature, err := signer.Sign(rand.Reader, digest[:], crypto.SHA512)
	s.must(err)
	if !ecdsa.VerifyASN1(signer.Public().(*ecdsa.PublicKey), digest[:], signature) {
		s.t.Fatalf("the signature of %v does not verify", ring)
	}
}

var (
	printedCommand = regexp.MustCompile(`^(?:Command\t)?((?:RACDCERT|RDEF|PERMIT|SETR)\w* .*\(.*|RACDCERT CERTAUTH GENCERT|RING\(.*)`)
	secondCommand  = regexp.MustCompile(`\) (PERMIT|RACDCERT) `)
)

// printed returns the commands in one section of the manual. It mends only what
// the scan did: commands run together on a line, and labels broken over two.
func printed(t *testing.T, from, to string) string {
	manual, err := os.ReadFile("../../../shared/spec/001_bb694114517759ee.txt")
	if err != nil {
		missing(t, err)
	}
	text := string(manual)
	text = text[1+strings.LastIndex(text, "\n"+from):]
	text, _, _ = strings.Cut(text, "\n"+to)
	var commands string
	fenced := false
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line == "```" {
			fenced = !fenced
		} else if match := printedCommand.FindStringSubmatch(line); match != nil {
			commands += "\n" + match[1]
		} else if fenced && strings.Count(commands[strings.LastIndex(commands, "\n"):], "'")%2 == 1 {
			commands += " " + line
		} else if fenced {
			commands += "\n" + line
		}
	}
	return secondCommand.ReplaceAllString(commands, ")\n$1 ")
}

const signers = `ADDGROUP BUILDGRP
	ADDGROUP BUILDID
	ADDUSER ZSIGNER
	ADDUSER BUILDER
	CONNECT BUILDER GROUP(BUILDGRP)
	CONNECT BUILDER GROUP(BUILDID)`

var signingRing = keyplex.RingName{Owner: "ZSIGNER", Name: "VB_SIGNING_KEYRING"}

func TestManualProcedureWithARing(t *testing.T) {
	t.Parallel()
	procedure := printed(t, "Steps for using a RACF-generated signing certificate stored in a key ring", "Steps for using an external")
	s := newStage(t, rig.Options{Nodes: 2})
	s.run(s.Admin, signers+"%s", procedure)
	s.exportPEM("chain.pem", "ZSIGNER", "Validated Boot Signing Cert")
	s.exportPEM("ca.pem", names.CertAuth, "Validated Boot Signing CA")
	s.says(s.judge("openssl verify -x509_strict -CAfile ca.pem chain.pem; openssl x509 -in chain.pem -text"),
		"chain.pem: OK", "sha256WithRSA", "secp521r1", "Digital Signature, Non Repudiation")

	builder := s.enroll("BUILDER")
	_, followers := s.roles()
	s.signsP521(s.connect(builder, followers...), signingRing)
	s.refused(errOf(s.Admin.Signer(s.ctx, keyplex.RingKey{Ring: signingRing})), codes.Denied, "ZSIGNER.VB_SIGNING_KEYRING.LST")
	s.showsRing(followers[0])

	// The key outlives the master key, and then every machine.
	parts, err := s.ChangeMasterKey(s.ctx)
	s.must(err)
	s.must(errOf(s.Admin.ClearRegister(s.ctx, keyplex.OldRegister)))
	backup := s.backup(s.Admin)
	for _, n := range s.Nodes {
		s.must(n.Blank())
	}
	s.must(s.restore(s.Nodes[0], backup, parts))
	s.restart(s.Nodes[0])
	s.signsP521(s.connect(builder), signingRing)
	s.showsRing(s.Nodes[0])

	s.run(s.Admin, "DELUSER ZSIGNER")
	s.eventually(func() error {
		if out, err := s.pkcs11Tool(s.Nodes[0], login+"--list-objects"); err != nil || strings.Contains(out, "keyplex ring") {
			return errors.Join(err, errors.New(out))
		}
		return nil
	})
}

const login = "--login --pin env:PIN "

func (s *stage) pkcs11Tool(n *rig.Node, args string) (string, error) {
	module, err := softhsm.FindModule()
	s.must(err)
	return s.shell(`export SOFTHSM2_CONF=%s PIN=$(cat %s); pkcs11-tool --module %s --token-label %s %s`,
		filepath.Join(n.Dir, "token", "softhsm2.conf"), filepath.Join(n.Dir, "pin"), module, n.Name, args)
}

// showsRing checks that another program finds the ring in a node's token, can
// sign with its key, and cannot read it.
func (s *stage) showsRing(n *rig.Node) {
	s.t.Helper()
	const label = "keyplex ring ZSIGNER/VB_SIGNING_KEYRING/Validated Boot Signing "
	var out string
	lists := func(options string, parts int) (err error) {
		if out, err = s.pkcs11Tool(n, options+"--list-objects"); strings.Count(out, label+"Cert") != parts || strings.Count(out, label+"CA") != 1 {
			return errors.Join(err, errors.New(out))
		}
		return nil
	}
	// The wait is for the public parts, since each login hides the token from its node for a moment.
	s.eventually(func() error { return lists("", 2) })
	s.eventually(func() error { return lists(login, 3) })
	private := regexp.MustCompile(`(?s)Private Key Object.*?ID: +(\w+).*?Access: +([^\n]*)`).FindStringSubmatch(out)
	if private == nil || private[2] != "sensitive" {
		s.t.Fatalf("the private key is not just sensitive:\n%s", out)
	}
	s.write("digest", noise(1, 64))
	out, err := s.pkcs11Tool(n, login+"--sign --mechanism ECDSA --signature-format openssl --input-file digest --output-file signature --id "+private[1])
	if err != nil {
		s.t.Fatal(out)
	}
	s.judge("openssl pkeyutl -verify -certin -inkey chain.pem -in digest -sigfile signature")
	out, _ = s.pkcs11Tool(n, login+"--read-object --type privkey --output-file key --id "+private[1])
	if key, _ := os.ReadFile(filepath.Join(s.dir, "key")); len(key) > 0 {
		s.t.Fatalf("the private key was read: %s", out)
	}
}

func TestManualProceduresAndExamples(t *testing.T) {
	t.Parallel()
	external := printed(t, "Steps for using an external signing certificate", "Steps for using a RACF-generated signing certificate stored in an ICSF")
	inToken := printed(t, "Steps for using a RACF-generated signing certificate stored in an ICSF", "R_PgmSignVer (IRRSPS00)")
	examples := strings.Split(strings.TrimSpace(printed(t, "Specifies the 'universal-resource-identifier'", "90 z/OS")), "\n")
	s := newStage(t, rig.Options{Nodes: 1})
	s.run(s.Admin, signers)
	builder := s.connect(s.enroll("BUILDER"))

	s.makeChain("secp521r1")
	s.judge("openssl pkcs12 -export -in leaf.pem -inkey leaf.key -passout 'pass:<pw>' -out leaf.p12")
	files := []string{"root.pem", "middle.pem", "leaf.p12"}
	s.run(s.Admin, "%s", regexp.MustCompile(`<data set[^>]*>`).ReplaceAllStringFunc(external, func(string) (path string) {
		path, files = "'"+filepath.Join(s.dir, files[0])+"'", files[1:]
		return path
	}))
	s.signsP521(builder, signingRing)
	s.exportPEM("chain.pem", "ZSIGNER", "Validated Boot Signing Cert")
	s.judge("openssl verify -CAfile root.pem -untrusted chain.pem chain.pem")

	s.run(s.Admin, "RACDCERT ID(ZSIGNER) DELETE(LABEL('Validated Boot Signing Cert'))\nRDELETE FACILITY IRR.PROGRAM.V2.SIGNING.BUILDGRP%s", inToken)
	s.signsP521(builder, keyplex.RingName{Owner: names.Tokens, Name: "ZSIGNER.VBTOKEN"})
	s.exportPEM("chain.pem", "ZSIGNER", "Validated Boot Signing Cert")
	s.exportPEM("ca.pem", names.CertAuth, "Validated Boot Signing CA")
	s.judge("openssl verify -x509_strict -CAfile ca.pem chain.pem")
	s.refused(errOf(s.Admin.RACF(s.ctx, "RACDCERT DELTOKEN(ZSIGNER.VBTOKEN)")), codes.InUse, "holds the private key")

	// The examples, each by the user and with the authority that the manual gives it.
	users := []names.ID{"RACFADM", "WENTING", "RACFADM", "RACFADM", "ANNA", "CLAUSEN"}
	if len(examples) != len(users) {
		t.Fatalf("the manual has these examples: %q", examples)
	}
	s.run(s.Admin, `ADDUSER (RACFADM WENTING RAMOS ANNA CLAUSEN)
		RDEFINE FACILITY IRR.DIGTCERT.* UACC(READ)
		PERMIT IRR.DIGTCERT.* CLASS(FACILITY) ID(RACFADM) ACCESS(CONTROL)
		RDEFINE CSFSERV CSF* UACC(READ)
		RDEFINE CSFKEYS ECCKEY4ANNA* UACC(READ)
		RACDCERT ADDTOKEN(COMPANYA.TOKEN)
		PERMIT USER.COMPANYA.TOKEN CLASS(CRYPTOZ) ID(CLAUSEN) ACCESS(CONTROL)
		RALTER CSFSERV (CSFDSG CSF1GAV CSF1TRC CSF1TRD) UACC(READ)`)
	clients := map[names.ID]*keyplex.Client{}
	for i, example := range examples {
		if clients[users[i]] == nil {
			clients[users[i]] = s.connect(s.enroll(users[i]))
		}
		if strings.Contains(example, "SIZE(1024)") {
			s.refused(errOf(clients[users[i]].RACF(s.ctx, example)), codes.Denied, "RSA 1024 bits is too weak", "KEYPLEX.ALLOW.LEGACY")
			s.run(s.Admin, "RDEFINE FACILITY KEYPLEX.ALLOW.LEGACY UACC(READ)")
		}
		s.run(clients[users[i]], "%s", example)
	}
	var made []string
	for c, err := range s.Admin.AllCertificates(s.ctx) {
		s.must(err)
		if c.Owner == "ZSIGNER" || strings.Contains(string(c.Label), "VB") || strings.Contains(string(c.Label), "Boot") {
			continue
		}
		s.exportPEM("example.pem", c.Owner, c.Label)
		text := s.judge("openssl verify -check_ss_sig -CAfile example.pem example.pem; openssl x509 -in example.pem -text")
		made = append(made, fmt.Sprint(c.Key, " ", c.Protection))
		if c.Label == "Local PKIX CA" {
			s.says(text, "email:localca@www.widgits.com, DNS:www.widgits.com, URI:http://www.widgits.com/welcome.html, IP Address:9.117.170.150", "CA:TRUE",
				"Digital Signature, Non Repudiation, Key Encipherment, Data Encipherment, Certificate Sign, CRL Sign")
		}
	}
	if want := []string{"RSA 3072 daemon", "RSA 2048 token", "BPECC 384 token", "RSA 3072 token", "RSA 1024 daemon", "RSA 2048 token"}; !slices.Equal(made, want) {
		t.Errorf("the examples made %q, want %q", made, want)
	}
}

// makeChain has OpenSSL make root, middle and leaf, each as .pem and .key.
func (s *stage) makeChain(curve string) {
	s.judge(`new="openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:%s"
		$new -keyout root.key -out root.pem -subj /CN=Root
		$new -keyout middle.key -out middle.pem -subj /CN=Middle -CA root.pem -CAkey root.key
		$new -keyout leaf.key -out leaf.pem -subj /CN=Leaf -CA middle.pem -CAkey middle.key \
			-addext basicConstraints=CA:FALSE -addext keyUsage=digitalSignature`, curve)
}
