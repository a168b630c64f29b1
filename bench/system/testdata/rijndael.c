// rijndael ALGORITHM MODE KEYBYTES encrypts with libmcrypt. Standard input is
// the key, an IV of one block, and then the blocks.
#include <mcrypt.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
	static char in[4096];
	MCRYPT m = argc == 4 ? mcrypt_module_open(argv[1], NULL, argv[2], NULL) : MCRYPT_FAILED;
	if (m == MCRYPT_FAILED) return 1;
	int key = atoi(argv[3]), head = key + mcrypt_enc_get_block_size(m);
	int n = (int)fread(in, 1, sizeof in, stdin) - head;
	if (n < 0 || mcrypt_generic_init(m, in, key, in + key) < 0 || mcrypt_generic(m, in + head, n)) return 1;
	return fwrite(in + head, 1, n, stdout) != (size_t)n;
}
