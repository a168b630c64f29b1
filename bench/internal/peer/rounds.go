package peer

/*
// Sixteen registers go through fourteen rounds, with no load, store or tweak.
static void bare_rounds(long times) {
#ifdef __x86_64__
	__asm__ volatile(
		"1:\n"
		".rept 14\n"
		".irp r,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n"
		"vaesenc %%zmm16, %%zmm\\r, %%zmm\\r\n"
		".endr\n"
		".endr\n"
		"dec %0\n"
		"jnz 1b\n"
		"vzeroupper"
		: "+r"(times) :
		: "cc", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7",
		  "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15");
#endif
}
*/
import "C"

// RoundsBytes is how much data the rounds of one [BareRounds] would encrypt.
const RoundsBytes = 4 << 20

// BareRounds is the ceiling of AES-256 on a processor with VAES-512, which it needs.
func BareRounds() { C.bare_rounds(RoundsBytes / (16 * 64)) }
