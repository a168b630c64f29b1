/* Decrypts one data unit with OpenSSL: a 64-byte key, a 16-byte tweak and the
 * ciphertext come on standard input. */
#include <openssl/evp.h>
#include <stdio.h>

int main(void)
{
	static unsigned char in[1 << 16], out[1 << 16];
	int size = (int)fread(in, 1, sizeof in, stdin) - 80, done;
	EVP_CIPHER_CTX *ctx = EVP_CIPHER_CTX_new();

	return !(EVP_DecryptInit_ex(ctx, EVP_aes_256_xts(), NULL, in, in + 64) &&
		 EVP_DecryptUpdate(ctx, out, &done, in + 80, size) && fwrite(out, done, 1, stdout));
}
