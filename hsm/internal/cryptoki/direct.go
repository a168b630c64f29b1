package cryptoki

// The calls here go round the binding, because they need the caller's own buffer.

/*
#cgo linux LDFLAGS: -ldl
#include <dlfcn.h>
#include <stdlib.h>

typedef unsigned long ck_ulong;
typedef struct { ck_ulong kind; void *parameter; ck_ulong parameter_bytes; } ck_mechanism;

// CK_FUNCTION_LIST, as far as C_WrapKey.
typedef struct {
	unsigned char version[2];
	void (*before_encryption[29])(void);
	struct {
		ck_ulong (*init)(ck_ulong, ck_mechanism *, ck_ulong);
		ck_ulong (*crypt)(ck_ulong, unsigned char *, ck_ulong, unsigned char *, ck_ulong *);
		void (*in_parts[2])(void);
	} directions[2];
	void (*before_wrapping[23])(void);
	ck_ulong (*wrap_key)(ck_ulong, ck_mechanism *, ck_ulong, ck_ulong, unsigned char *, ck_ulong *);
} ck_functions;

static ck_functions *find_functions(const char *path) {
	void *library = dlopen(path, RTLD_LAZY);
	ck_ulong (*list)(ck_functions **) = library ? dlsym(library, "C_GetFunctionList") : NULL;
	ck_functions *functions = NULL;
	return list && list(&functions) == 0 ? functions : NULL;
}

static ck_ulong wrap_key(ck_functions *f, ck_ulong session, ck_ulong kind, ck_ulong under, ck_ulong key,
		unsigned char *blob, ck_ulong *blob_bytes) {
	ck_mechanism mechanism = {kind, NULL, 0};
	return f->wrap_key(session, &mechanism, under, key, blob, blob_bytes);
}

static ck_ulong crypt_once(ck_functions *f, int direction, ck_ulong session, ck_ulong kind, ck_ulong key,
		unsigned char *in, unsigned char *out, ck_ulong *bytes) {
	ck_mechanism mechanism = {kind, NULL, 0};
	ck_ulong code = f->directions[direction].init(session, &mechanism, key);
	return code ? code : f->directions[direction].crypt(session, in, *bytes, out, bytes);
}

#ifdef __GLIBC__
#include <malloc.h>

// Modules allocate for every call, and glibc would hand those pages back to the
// kernel each time, which costs more than the encryption.
__attribute__((constructor)) static void keep_freed_pages(void) {
	mallopt(M_TRIM_THRESHOLD, 8 << 20);
	mallopt(M_MMAP_THRESHOLD, 4 << 20);
}
#endif
*/
import "C"

import (
	"fmt"
	"unsafe"

	"github.com/miekg/pkcs11"
)

type functionList = *C.ck_functions

// findFunctions returns a library's functions, or nil.
func findFunctions(file string) functionList {
	path := C.CString(file)
	defer C.free(unsafe.Pointer(path))
	return C.find_functions(path)
}

// WrapKeyInto is C_WrapKey, for a mechanism without parameters, into a buffer
// that must not be empty. The binding's WrapKey allocates just what the token
// asks for, and for RFC 5649 NSS asks for too little.
func (m *Module) WrapKeyInto(buffer []byte, session pkcs11.SessionHandle, mechanism uint, under, key pkcs11.ObjectHandle) ([]byte, error) {
	n := C.ck_ulong(len(buffer))
	code := C.wrap_key(m.functions, C.ck_ulong(session), C.ck_ulong(mechanism), C.ck_ulong(under), C.ck_ulong(key), (*C.uchar)(&buffer[0]), &n)
	if code == pkcs11.CKR_OK && n > C.ck_ulong(len(buffer)) {
		code = pkcs11.CKR_BUFFER_TOO_SMALL
	}
	if code != pkcs11.CKR_OK {
		return nil, Failed("C_WrapKey", pkcs11.Error(code))
	}
	return buffer[:n], nil
}

// ECB runs AES-ECB from in, which must not be empty, to out. The binding would
// copy the result, which may be a key, and free its copy unwiped.
func (m *Module) ECB(out, in []byte, session pkcs11.SessionHandle, decrypt bool, key pkcs11.ObjectHandle) error {
	name, direction := "C_Encrypt", C.int(0)
	if decrypt {
		name, direction = "C_Decrypt", 1
	}
	n := C.ck_ulong(len(in))
	code := C.crypt_once(m.functions, direction, C.ck_ulong(session), pkcs11.CKM_AES_ECB, C.ck_ulong(key), (*C.uchar)(&in[0]), (*C.uchar)(&out[:len(in)][0]), &n)
	switch {
	case code != pkcs11.CKR_OK:
		return Failed(name, pkcs11.Error(code))
	case int(n) != len(in):
		return fmt.Errorf("%s: the token returned %d bytes for %d", name, n, len(in))
	}
	return nil
}
