/*
 * Encrypts data units with OpenSSL's AES-256-XTS, as a judge for the tests.
 *
 * Input:  a 64-byte key, then for each unit a 4-byte big-endian size, a 16-byte
 *         tweak and the plaintext.
 * Output: the ciphertexts, joined.
 */
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>

static void must(int ok, const char *what)
{
	if (!ok) {
		fprintf(stderr, "cannot %s\n", what);
		exit(1);
	}
}

int main(void)
{
	static unsigned char key[64], head[4], tweak[16], in[16 << 20], out[16 << 20];
	EVP_CIPHER_CTX *ctx = EVP_CIPHER_CTX_new();

	must(fread(key, sizeof key, 1, stdin), "read the key");
	must(ctx && EVP_EncryptInit_ex(ctx, EVP_aes_256_xts(), NULL, key, NULL), "set the key");
	while (fread(head, sizeof head, 1, stdin)) {
		size_t size = (size_t)head[0] << 24 | head[1] << 16 | head[2] << 8 | head[3];
		int done;

		must(size <= sizeof in, "hold so long a unit");
		must(fread(tweak, sizeof tweak, 1, stdin) && fread(in, size, 1, stdin), "read a unit");
		must(EVP_EncryptInit_ex(ctx, NULL, NULL, NULL, tweak), "set the tweak");
		must(EVP_EncryptUpdate(ctx, out, &done, in, size), "encrypt");
		must(fwrite(out, done, 1, stdout), "write");
	}
	must(fflush(stdout) == 0, "write");
	EVP_CIPHER_CTX_free(ctx);
	return 0;
}
