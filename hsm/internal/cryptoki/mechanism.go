package cryptoki

import "fmt"

//go:generate go run names_gen.go

// AESKeyWrapKWP is CKM_AES_KEY_WRAP_KWP, from PKCS#11 3.0, which the binding lacks.
const AESKeyWrapKWP = 0x210B

// MechanismName returns a mechanism's CKM_ name, or else its number.
func MechanismName(mechanism uint) string {
	if mechanism == AESKeyWrapKWP {
		return "CKM_AES_KEY_WRAP_KWP"
	}
	if name, ok := mechanismNames[mechanism]; ok {
		return name
	}
	return fmt.Sprintf("0x%08X", mechanism)
}
