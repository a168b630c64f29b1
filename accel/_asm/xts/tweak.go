package main

import "fmt"

// encryptTweak serves every path, since one block gains nothing from width.
func encryptTweak() {
	function("encryptTweak", "keys "+keysType+", tweak *[16]byte",
		"encryptTweak encrypts one tweak in place.")
	encryptInPlace(aesni(), "tweak", 1)
}

func encryptTweaks(s isa) {
	name := "encryptTweaks" + s.name
	function(name, fmt.Sprintf("keys %s, tweaks *[%d][16]byte", keysType, maxLanes),
		fmt.Sprintf("%s encrypts the first %d tweaks in place.", name, depth*s.lanes()))
	encryptInPlace(s, "tweaks", depth)
}

// encryptInPlace is plain AES on n vectors of tweaks.
func encryptInPlace(s isa, param string, n int) {
	keys, tweaks := pointer("keys"), pointer(param)
	key := s.reg(n)
	for i := range n {
		s.move(tweaks.Offset(i*s.size()), s.reg(i))
	}
	for r := range lastRound + 1 {
		round := s.round[encrypt]
		switch r {
		case 0:
			round = s.xor
		case lastRound:
			round = s.last[encrypt]
		}
		s.broadcast(keys.Offset(r*blockSize), key)
		for i := range n {
			round(key, s.reg(i), s.reg(i))
		}
	}
	for i := range n {
		s.move(s.reg(i), tweaks.Offset(i*s.size()))
	}
	s.ret(n + 1)
}
