package p521

import (
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/keyplex/keyplex/accel/internal/cpupath"
)

// SelfTest checks the path in use against a known answer, singly and in lanes.
// It runs once, on first need, and then repeats its verdict. It also fails if
// KEYPLEX_CPU_OFF names a feature that does not exist.
func SelfTest() error { return selfTest() }

var selfTest = sync.OnceValue(func() error {
	if err := cpupath.Err(); err != nil {
		return fmt.Errorf("p521: %w", err)
	}
	return rfc6979Sample.check(activePath)
})

// A knownAnswer is a deterministic signature with SHA-512. All but the message
// is in hexadecimal.
type knownAnswer struct{ scalar, point, message, signature string }

// rfc6979Sample is from RFC 6979, appendix A.2.7.
var rfc6979Sample = knownAnswer{
	scalar: "00fad06daa62ba3b25d2fb40133da757205de67f5bb0018fee8c86e1b68c7e75ca" +
		"a896eb32f1f47c70855836a6d16fcc1466f6d8fbec67db89ec0c08b0e996b83538",
	point: "04" +
		"01894550d0785932e00eaa23b694f213f8c3121f86dc97a04e5a7167db4e5bcd37" +
		"1123d46e45db6b5d5370a7f20fb633155d38ffa16d2bd761dcac474b9a2f5023a4" +
		"00493101c962cd4d2fddf782285e64584139c2f91b47f87ff82354d6630f746a28" +
		"a0db25741b5b34a828008b22acc23f924faafbd4d33f81ea66956dfeaa2bfdfcf5",
	message: "sample",
	signature: "00c328fafcbd79dd77850370c46325d987cb525569fb63c5d3bc53950e6d4c5f17" +
		"4e25a1ee9017b5d450606add152b534931d7d4e8455cc91f9b15bf05ec36e377fa" +
		"00617cce7cf5064806c467f678d3b4080d6f1cc50af26ca209417308281b68af28" +
		"2623eaa63e5b5c0723d8b8c37ff0777b1a20f8ccb1dccc43997f1ee0e44da4a67a",
}

func (a knownAnswer) check(p path) error {
	failed := func(name string, err error) error {
		return fmt.Errorf("p521: self test %q failed on the %s path: %w", name, p, err)
	}
	key, err := a.key(p)
	if err != nil {
		return failed("key", err)
	}
	defer key.Wipe()

	// Nine items fill the lanes, and leave one to go alone.
	count := 1
	if p == ifma {
		count = 9
	}
	digest := sha512.Sum512([]byte(a.message))
	signed := slices.Repeat([]Signing{{Key: key, Digest: digest[:]}}, count)
	p.sign(signed, deterministic)
	for _, item := range signed {
		if item.Err != nil || hex.EncodeToString(item.Signature[:]) != a.signature {
			return failed("sign", errors.Join(errors.New("wrong signature"), item.Err))
		}
	}

	valid := Verification{Key: key.Public(), Digest: digest[:], Signature: signed[0].Signature}
	if err := p.expectVerdict(valid, count, nil); err != nil {
		return failed("accept", err)
	}
	digest[0] ^= 1
	if err := p.expectVerdict(valid, count, errMismatch); err != nil {
		return failed("reject", err)
	}
	return nil
}

func (a knownAnswer) key(p path) (*PrivateKey, error) {
	scalar, err := hex.DecodeString(a.scalar)
	if err != nil {
		return nil, err
	}
	key, err := p.newPrivateKey(scalar)
	if err == nil && hex.EncodeToString(key.Public().Bytes()) != a.point {
		return nil, errors.New("wrong public key")
	}
	return key, err
}

func (p path) expectVerdict(item Verification, count int, want error) error {
	items := slices.Repeat([]Verification{item}, count)
	p.verifyVarTime(items)
	if slices.ContainsFunc(items, func(v Verification) bool { return !errors.Is(v.Err, want) }) {
		return errors.New("wrong verdict")
	}
	return nil
}
