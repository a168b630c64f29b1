package qc3

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/protocol/codes"
)

func FuzzStructures(f *testing.F) {
	f.Add("ALGD0100", []byte("12345678\xf1"))
	f.Add("ALGD0200", append([]byte{0, 0, 0, 22, 0, 0, 0, 16, '1', '2'}, make([]byte, 42)...))
	f.Add("ALGD0400", []byte{0, 0, 0, 50, 0xf5, 0, 0, 0, 0, 0, 0, 2})
	f.Add("KEYD0200", []byte("\x00\x00\x00\x14\x00\x00\x00\x08\xf0\x00\x00\x00secret!!"))
	f.Fuzz(func(t *testing.T, name string, b []byte) {
		algorithm, err := AlgorithmStructure{name, b}.Parse()
		if _, refused := codes.From(err); refused == (algorithm != nil) {
			t.Errorf("got %v, %v", algorithm, err)
		}
		key, err := KeyStructure{name, b}.Parse()
		if _, refused := codes.From(err); refused == (key != nil) {
			t.Errorf("got %v, %v", key, err)
		}
		if value, ok := key.(KeyString); ok && (!bytes.HasPrefix(b[12:], value.Bytes) || fmt.Sprintf("%#v", key) != "["+Word(value.Type)+" key]") {
			t.Errorf("got %v", key)
		}
	})
}

func FuzzKeyFile(f *testing.F) {
	private, _ := ecdsa.GenerateKey(elliptic.P256(), nil)
	sec1, _ := x509.MarshalECPrivateKey(private)
	want, _ := x509.MarshalPKCS8PrivateKey(private)
	text := string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: sec1}))
	for _, file := range []string{string(want), text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n  ")} {
		if got, err := ParseKeyFile([]byte(file), false, KeyEC); err != nil || !bytes.Equal(got.Bytes, want) {
			f.Errorf("%q: %v", file, err)
		}
		f.Add([]byte(file), false)
	}
	f.Add([]byte("0x00:11 22\n"), true)
	f.Fuzz(func(t *testing.T, file []byte, isHex bool) {
		if key, err := ParseKeyFile(file, false, KeyAES); err == nil && !bytes.Equal(key.Bytes, file) {
			t.Error("a raw key was altered")
		}
		if key, err := ParseKeyFile(file, isHex, KeyEC, KeyRSA); err == nil {
			if _, err := x509.ParsePKCS8PrivateKey(key.Bytes); err != nil {
				t.Error(err)
			}
		}
	})
}
