//go:build !purego

#include "textflag.h"

// func leaf7ECX() uint32
TEXT ·leaf7ECX(SB), NOSPLIT, $0-4
	MOVL $7, AX
	XORL CX, CX
	CPUID
	MOVL CX, ret+0(FP)
	RET
