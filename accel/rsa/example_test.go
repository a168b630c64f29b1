package rsa_test

import (
	"crypto"
	"crypto/rand"
	stdrsa "crypto/rsa"
	"crypto/sha256"
	"fmt"
	"log"

	"github.com/keyplex/keyplex/accel/rsa"
)

func ExampleRawBatch() {
	generated, err := stdrsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		log.Fatal(err)
	}
	digest := sha256.Sum256([]byte("SYS1.NUCLEUS"))
	message, err := rsa.EncodePKCS1v15(2048, crypto.SHA256, digest[:])
	if err != nil {
		log.Fatal(err)
	}
	key, err := rsa.NewPrivateKey(generated)
	if err != nil {
		log.Fatal(err)
	}
	defer key.Wipe()

	ops := []rsa.Operation{{Key: key, Input: message}, {Key: key, Input: digest[:]}}
	rsa.RawBatch(ops)

	fmt.Println(stdrsa.VerifyPKCS1v15(&generated.PublicKey, crypto.SHA256, digest[:], ops[0].Output))
	fmt.Println(ops[1].Err)
	// Output:
	// <nil>
	// rsa: bad input: it has 32 bytes and the modulus has 256
}
