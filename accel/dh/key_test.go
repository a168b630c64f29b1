package dh

import (
	"bytes"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

func (k *PrivateKey) value() *big.Int {
	x := must(k.Export())
	defer x.Wipe()
	return new(big.Int).SetBytes(x.Reveal())
}

func TestNIST(t *testing.T) {
	cases := monttest.ReadNIST(t, "dh/KASValidityTest_FFCStatic_NOKC_ZZOnly_init.fax", "Result")
	if len(cases) != 72 {
		t.Fatalf("%d cases, want 72", len(cases))
	}
	causes := map[string]string{"F (1": "peer's value", "F (3": "own value", "F (4": "key pair", "F (5": "secret"}
	monttest.EachPath(t, func(t *testing.T, path mont.Path) {
		for i, c := range cases {
			if got, want := nistFailure(path, c), causes[c["Result"][:4]]; got != want {
				t.Errorf("case %d fails on %q, want %s", i, got, c["Result"])
			}
		}
	})
}

func nistFailure(path mont.Path, c monttest.Case) string {
	group := must(newGroup(path, c.Int("P"), c.Int("G"), c.Int("Q")))
	peer, err := group.NewPublicKey(c.Bytes("YstatCAVS"))
	if err != nil {
		return "peer's value"
	}
	own, err := group.NewPublicKey(c.Bytes("YstatIUT"))
	if err != nil {
		return "own value"
	}
	key, err := group.NewPrivateKey(c.Bytes("XstatIUT"))
	if err != nil || !bytes.Equal(must(key.PublicKey()).Bytes(), own.Bytes()) {
		return "key pair"
	}
	if !bytes.Equal(must(key.SharedSecret(peer)), c.Bytes("Z")) {
		return "secret"
	}
	return ""
}

func TestAgreementWithOpenSSL(t *testing.T) {
	for _, bits := range []int{2048, 3072, 4096} {
		theirs := monttest.OpenSSL(t, nil, "genpkey", "-algorithm", "DH", "-pkeyopt", fmt.Sprint("group:ffdhe", bits))
		var info struct {
			Algorithm pkix.AlgorithmIdentifier
			Value     asn1.BitString
		}
		var y *big.Int
		must(asn1.Unmarshal(monttest.OpenSSL(t, theirs, "pkey", "-pubout", "-outform", "DER"), &info))
		must(asn1.Unmarshal(info.Value.Bytes, &y))

		group := must(FFDHE(bits))
		key := must(group.GenerateKey(seeded(1), 0))
		ours := must(asn1.Marshal(new(big.Int).SetBytes(must(key.PublicKey()).Bytes())))
		info.Value = asn1.BitString{Bytes: ours, BitLength: 8 * len(ours)}
		want := monttest.OpenSSL(t, nil, "pkeyutl", "-derive", "-pkeyopt", "dh_pad:1", "-inkey", monttest.File(t, theirs),
			"-peerform", "DER", "-peerkey", monttest.File(t, must(asn1.Marshal(info))))
		if !bytes.Equal(must(key.SharedSecret(must(group.NewPublicKey(y.Bytes())))), want) {
			t.Errorf("ffdhe%d: the secrets differ", bits)
		}
	}
}

func TestAgreementWithBig(t *testing.T) {
	monttest.EachPath(t, func(t *testing.T, path mont.Path) {
		for _, tc := range []struct{ bits, exponentBits int }{{512, 512}, {777, 0}, {2048, 2047}, {3072, 0}, {4096, 321}, {8192, 160}} {
			p := knownAnswer{bits: tc.bits}.modulus()
			group := must(newGroup(path, p, two, nil))
			a, b := must(group.GenerateKey(seeded(1), tc.exponentBits)), must(group.GenerateKey(seeded(2), tc.exponentBits))
			want := new(big.Int).Exp(two, new(big.Int).Mul(a.value(), b.value()), p)
			if got := must(a.SharedSecret(must(b.PublicKey()))); !bytes.Equal(got, want.FillBytes(make([]byte, group.Size()))) {
				t.Errorf("%+v: wrong secret", tc)
			}
		}
	})
}

func TestGeneratedValuesFillTheirRange(t *testing.T) {
	p, g, q := smallGroup()
	small, named, random := must(NewGroup(p, g, q)), must(FFDHE(2048)), seeded(3)
	for _, tc := range []struct {
		group *Group
		bits  int
		limit *big.Int
	}{
		{small, 0, q}, {small, 512, q}, {named, 0, powerOfTwo(225)}, {named, 256, powerOfTwo(256)}, {must(NewGroup(p, g, nil)), 512, p},
	} {
		var quarters [4]int
		for range 64 {
			x := must(tc.group.GenerateKey(random, tc.bits)).value()
			if x.Cmp(tc.limit) >= 0 {
				t.Fatalf("%x is not below %x", x, tc.limit)
			}
			quarters[x.Lsh(x, 2).Quo(x, tc.limit).Int64()]++
		}
		if slices.Min(quarters[:]) < 4 {
			t.Errorf("the quarters below %x were drawn %d times", tc.limit, quarters)
		}
	}
}

func TestBadPrivateValues(t *testing.T) {
	p, g, q := smallGroup()
	group := must(NewGroup(p, g, q))
	for _, x := range [][]byte{nil, {0, 0}, q.Bytes(), p.Bytes()} {
		_, err := group.NewPrivateKey(x)
		refused(t, err, ErrPrivateKey, "above 0 and below q")
	}
	_, err := group.NewPrivateKey(one.FillBytes(make([]byte, 65)))
	refused(t, err, ErrPrivateKey, "longer than p")
	for _, bits := range []int{-1, 159, 513} {
		_, err := group.GenerateKey(nil, bits)
		refused(t, err, ErrPrivateKey, "160 to 512 bits")
	}
	_, err = group.GenerateKey(new(bytes.Buffer), 0)
	refused(t, err, io.EOF, "drawing")
	if _, err = group.GenerateKey(bytes.NewReader(make([]byte, 4096)), 0); err == nil || !strings.Contains(err.Error(), "none in range") {
		t.Errorf("a source of zeros gives %v", err)
	}
}

func TestBadAgreements(t *testing.T) {
	p, g, q := smallGroup()
	strict, loose := must(NewGroup(p, g, q)), must(NewGroup(p, g, nil))
	key, unchecked := must(strict.GenerateKey(nil, 0)), must(loose.NewPublicKey(g.Bytes()))
	for _, peer := range []*PublicKey{nil, {}, unchecked, must(must(FFDHE(2048)).NewPublicKey([]byte{2}))} {
		_, err := key.SharedSecret(peer)
		refused(t, err, ErrPublicKey, "not validated for this group")
	}

	order := must(loose.NewPrivateKey(q.Bytes()))
	_, err := order.SharedSecret(unchecked)
	refused(t, err, ErrPublicKey, "the shared secret is")
	_, err = order.PublicKey()
	refused(t, err, ErrPrivateKey, "its public value is")

	peer, memory := must(must(NewGroup(p, g, q)).NewPublicKey(g.Bytes())), key.x.Reveal()
	must(key.SharedSecret(peer))
	if key.Wipe(); slices.Max(memory) != 0 {
		t.Error("the private value is left after Wipe")
	}
	_, err = key.SharedSecret(peer)
	refused(t, err, ErrWiped, "")
	_, err = key.Export()
	refused(t, err, ErrWiped, "")
}
