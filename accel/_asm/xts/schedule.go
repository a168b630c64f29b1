package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// expandKey follows FIPS 197, 5.2, four words at a time and with no table.
func expandKey() {
	function("expandKey", "keys "+keysType+", key *[32]byte",
		"expandKey computes the round keys for encryption, in constant time.")
	keys, key := pointer("keys"), pointer("key")
	older, newer, word, shifted := X0, X1, X2, X3
	for i, half := range []Op{older, newer} {
		MOVOU(key.Offset(i*blockSize), half)
		MOVOU(half, keys.Offset(i*blockSize))
	}

	// Where AESKEYGENASSIST leaves its two results for the last word.
	const substituted, rotatedPlusRcon = U8(0xaa), U8(0xff)
	for r := 2; r <= lastRound; r++ {
		rcon, pick := U8(0), substituted
		if r%2 == 0 {
			rcon, pick = 1<<(r/2-1), rotatedPlusRcon
		}
		Commentf("Round key %d.", r)
		AESKEYGENASSIST(rcon, newer, word)
		PSHUFD(pick, word, word)
		// Two steps give each word the XOR of all the words up to it.
		for _, by := range []U8{4, 8} {
			MOVO(older, shifted)
			PSLLDQ(by, shifted)
			PXOR(shifted, older)
		}
		PXOR(word, older)
		MOVOU(older, keys.Offset(r*blockSize))
		older, newer = newer, older
	}
	aesni().ret(4)
}

// invertKey follows FIPS 197, 5.3.5, the equivalent inverse cipher.
func invertKey() {
	function("invertKey", "inverse, keys "+keysType,
		"invertKey computes the round keys for decryption, in the order of their use.")
	inverse, keys := pointer("inverse"), pointer("keys")
	for r := range lastRound + 1 {
		MOVOU(keys.Offset((lastRound-r)*blockSize), X0)
		if r != 0 && r != lastRound {
			AESIMC(X0, X0)
		}
		MOVOU(X0, inverse.Offset(r*blockSize))
	}
	aesni().ret(1)
}
