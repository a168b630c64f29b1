package dh_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"

	"github.com/keyplex/keyplex/accel/dh"
)

func Example() {
	group := check(dh.FFDHE(2048))
	ours, theirs := check(group.GenerateKey(rand.Reader, 0)), check(group.GenerateKey(rand.Reader, 0))
	defer ours.Wipe()
	defer theirs.Wipe()

	// What arrives from a peer is bytes, which must be validated.
	received := check(theirs.PublicKey()).Bytes()
	shared := check(ours.SharedSecret(check(group.NewPublicKey(received))))
	fmt.Println(len(shared), bytes.Equal(shared, check(theirs.SharedSecret(check(ours.PublicKey())))))

	_, err := group.NewPublicKey([]byte{7})
	fmt.Println(err)
	// Output:
	// 256 true
	// dh: invalid public value: it is not in the subgroup of order q
}

func check[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
