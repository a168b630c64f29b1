package p521_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"crypto/sha512"
	"fmt"
	"log"

	"github.com/keyplex/keyplex/accel/p521"
)

func Example() {
	generated, err := ecdh.P521().GenerateKey(rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	key, err := p521.NewPrivateKey(generated.Bytes())
	if err != nil {
		log.Fatal(err)
	}

	digest, other := sha512.Sum512([]byte("IEANUC01")), sha512.Sum512([]byte("IEANUC02"))
	sig, err := key.Sign(digest[:])
	if err != nil {
		log.Fatal(err)
	}
	key.Wipe()

	batch := []p521.Verification{
		{Key: key.Public(), Digest: digest[:], Signature: sig},
		{Key: key.Public(), Digest: other[:], Signature: sig},
	}
	p521.VerifyBatch(batch)
	for _, item := range batch {
		fmt.Println(item.Err)
	}
	// Output:
	// <nil>
	// p521: invalid signature: it does not match the key and the digest
}
