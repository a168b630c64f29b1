package xts_test

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"

	"github.com/keyplex/keyplex/accel/xts"
)

func Example() {
	key := make([]byte, xts.KeySize)
	rand.Read(key)
	c, err := xts.New(key)
	if err != nil {
		panic(err)
	}
	defer c.Wipe()
	clear(key)

	// The tweak says where the data belongs: here, in sector 7.
	var tweak [16]byte
	binary.LittleEndian.PutUint64(tweak[:], 7)

	text := []byte("any length from 16 bytes up")
	sealed := make([]byte, len(text))
	if err := c.Encrypt(sealed, text, &tweak); err != nil {
		panic(err)
	}
	if err := c.Decrypt(sealed, sealed, &tweak); err != nil {
		panic(err)
	}
	fmt.Printf("%s\n", sealed)
	// Output: any length from 16 bytes up
}

func ExampleCipher_EncryptBlocks() {
	c, err := xts.New([]byte("a data key, for the example only" + "a tweak key, never for real data"))
	if err != nil {
		panic(err)
	}
	defer c.Wipe()

	// Three equal records, each encrypted in place under its own number.
	blocks := make([]xts.Block, 3)
	for i := range blocks {
		record := []byte("the same 17 bytes")
		blocks[i] = xts.Block{Dst: record, Src: record}
		binary.LittleEndian.PutUint64(blocks[i].Tweak[:], uint64(i))
	}
	if err := c.EncryptBlocks(blocks); err != nil {
		panic(err)
	}
	for _, b := range blocks {
		fmt.Printf("%x\n", b.Dst)
	}
	// Output:
	// b3630b7534d3a3454cc79c9045ad81edcb
	// 3116efbe82fb5e9f979121c5aaf6cc34f2
	// 030049d9c43a415fc3b498092508681f27
}
