package cryptoki

/*
#cgo linux LDFLAGS: -ldl
#include <dlfcn.h>
#include <stdlib.h>

typedef unsigned long ck_ulong;
typedef struct { ck_ulong kind; void *parameter; ck_ulong parameter_bytes; } ck_mechanism;
typedef ck_ulong (*ck_wrap_key)(ck_ulong, ck_mechanism *, ck_ulong, ck_ulong, unsigned char *, ck_ulong *);

// CK_FUNCTION_LIST, as far as C_WrapKey.
typedef struct { unsigned char version[2]; void (*earlier[60])(void); ck_wrap_key wrap_key; } ck_functions;

static ck_wrap_key find_wrap_key(const char *path) {
	void *library = dlopen(path, RTLD_LAZY);
	ck_ulong (*list)(ck_functions **) = library ? dlsym(library, "C_GetFunctionList") : NULL;
	ck_functions *functions = NULL;
	return list && list(&functions) == 0 && functions ? functions->wrap_key : NULL;
}

static ck_ulong call_wrap_key(ck_wrap_key f, ck_ulong session, ck_ulong kind, ck_ulong under, ck_ulong key,
		unsigned char *blob, ck_ulong *blob_bytes) {
	ck_mechanism mechanism = {kind, NULL, 0};
	return f(session, &mechanism, under, key, blob, blob_bytes);
}
*/
import "C"

import (
	"unsafe"

	"github.com/miekg/pkcs11"
)

type wrapKeyFunction = C.ck_wrap_key

// findWrapKey returns a library's C_WrapKey, or nil.
func findWrapKey(file string) wrapKeyFunction {
	path := C.CString(file)
	defer C.free(unsafe.Pointer(path))
	return C.find_wrap_key(path)
}

// WrapKeyInto is C_WrapKey, for a mechanism without parameters, into a buffer
// that must not be empty. The binding's WrapKey allocates just what the token
// asks for, and for RFC 5649 NSS asks for too little.
func (m *Module) WrapKeyInto(buffer []byte, session pkcs11.SessionHandle, mechanism uint, under, key pkcs11.ObjectHandle) ([]byte, error) {
	n := C.ck_ulong(len(buffer))
	code := C.call_wrap_key(m.wrapKey, C.ck_ulong(session), C.ck_ulong(mechanism), C.ck_ulong(under), C.ck_ulong(key), (*C.uchar)(&buffer[0]), &n)
	if code == pkcs11.CKR_OK && n > C.ck_ulong(len(buffer)) {
		code = pkcs11.CKR_BUFFER_TOO_SMALL
	}
	if code != pkcs11.CKR_OK {
		return nil, Failed("C_WrapKey", pkcs11.Error(code))
	}
	return buffer[:n], nil
}
