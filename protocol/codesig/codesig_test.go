package codesig

import (
	"bytes"
	"encoding/hex"
	"math/big"
	"testing"
	"time"
)

var (
	samplePKCS7   = PKCS7{KeyID: []byte{1, 2, 3}, Signature: encode(ecdsaSignature{big.NewInt(0x1FF), big.NewInt(0x80)})}
	sampleProgram = Program{time.Date(2026, 12, 21, 15, 4, 5, 123456000, time.UTC), [][]byte{{0x30, 1, 9}, {0x30, 0}}, []byte{7}}
)

func TestKDSALayout(t *testing.T) {
	k, err := NewKDSA(samplePKCS7.Signature, [64]byte{0xD1}, KeyID{0xD2}, Fingerprint{0xD3})
	if err != nil {
		t.Fatal(err)
	}
	want := make([]byte, 278)
	want[78], want[79], want[159], want[160], want[224], want[244], want[276], want[277] = 1, 0xFF, 0x80, 0xD1, 0xD2, 0xD3, 2, 2
	if read, _ := ParseKDSA(want); !bytes.Equal(k.Bytes(), want) || *read != *k || !bytes.Equal(k.ASN1(), samplePKCS7.Signature) {
		t.Errorf("got %X", k.Bytes())
	}
	if got := hex.EncodeToString(NewArea([]byte{0xAB})); got != "d7e2e2c4000000110000000000000001ab" {
		t.Errorf("the area is %s", got)
	}
}

func TestProgramDetails(t *testing.T) {
	const want = "3020" + "020100" + "300d06092a864886f70d01010b0500" + "040c" + "1504051234560000" + "20261221"
	read, err := ParseProgram(sampleProgram.Bytes())
	if got := hex.EncodeToString(read.Details()); err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(samplePKCS7.Bytes())
	f.Add(sampleProgram.Bytes())
	f.Add(make([]byte, KDSASize))
	f.Fuzz(func(t *testing.T, b []byte) {
		if _, err := ParsePKCS7(b); err == nil && Detect(b) != FormatPKCS7 {
			t.Error("PKCS #7 is not detected")
		}
		if _, err := ParseProgram(b); err == nil && Detect(b) != FormatProgram {
			t.Error("a program's signature is not detected")
		}
		if k, err := ParseKDSA(b); err == nil && !bytes.Equal(k.Bytes(), b) {
			t.Error("a KDSA structure does not come back")
		}
	})
}
