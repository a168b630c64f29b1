package keyplex_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/qc3"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func ExampleCrypto_EncryptStream() {
	ctx, crypto := context.Background(), client.Crypto()
	key, err := crypto.GenerateStoredKey(ctx, "MAIL.KEY", qc3.KeySpec{Type: qc3.KeyAES}, "")
	check(err)

	var sealed bytes.Buffer
	_, err = crypto.EncryptStream(ctx, key.Label, &sealed, strings.NewReader("Meet at noon"))
	check(err)
	_, err = crypto.DecryptStream(ctx, key.Label, os.Stdout, &sealed)
	check(err)
	// Output: Meet at noon
}

// Three parties in a ring come to share a secret. In each round, each raises
// what its neighbor sent to its own private value, and passes that on.
func ExampleCryptoJob_DHSecret() {
	ctx, crypto := context.Background(), client.Crypto()
	group, err := crypto.GenerateDHParameters(ctx, 2048)
	check(err)

	const parties = 3
	var (
		jobs    [parties]*keyplex.CryptoJob
		private [parties]qc3.AlgorithmContext
		sent    [parties]keyplex.CryptoResult
	)
	for i, provider := range [parties]qc3.Provider{qc3.Software, qc3.Hardware, qc3.AnyProvider} {
		jobs[i], err = crypto.On(qc3.Site{Provider: provider}).StartJob(ctx)
		check(err)
		defer jobs[i].Close()
		private[i], sent[i], err = jobs[i].GenerateDHKeyPair(ctx, group.Bytes)
		check(err)
	}
	for round := 1; round < parties; round++ {
		received := sent
		for i, job := range jobs {
			sent[i], err = job.DHSecret(ctx, private[i], received[(i+1)%parties].Bytes)
			check(err)
		}
		// The last results are the secret, and are not sent.
		fmt.Println("round", round, "agreed:", bytes.Equal(sent[0].Bytes, sent[1].Bytes) && bytes.Equal(sent[1].Bytes, sent[2].Bytes))
	}
	// Output:
	// round 1 agreed: false
	// round 2 agreed: true
}

// A master key that never leaves the token guards a key-encrypting key, which
// guards the key of a file. The program keeps both, wrapped, and sees neither.
// Changing the key-encrypting key leaves the file's records as they are.
func ExampleCrypto_keyManagement() {
	ctx, crypto := context.Background(), client.Crypto()
	master, err := crypto.GenerateStoredKey(ctx, "CLINIC.MASTER", qc3.KeySpec{Type: qc3.KeyAES, Usage: qc3.ForWrap}, keyplex.ProtectToken)
	check(err)
	newKEK := func() qc3.Encryption {
		kek, _, err := crypto.GenerateKey(ctx, qc3.KeySpec{Type: qc3.KeyAES, Usage: qc3.ForWrap}, qc3.Encryption{Key: master.Label})
		check(err)
		return qc3.Encryption{Key: kek}
	}
	kek := newKEK()
	fileKey, _, err := crypto.GenerateKey(ctx, qc3.KeySpec{Type: qc3.KeyAES}, kek)
	check(err)

	// Each record has an IV of its own, and is bound to its number.
	type record struct{ iv, notes []byte }
	var file []record
	algorithm := func(number int, iv []byte) qc3.Symmetric {
		return qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.GCM, IV: iv, AssociatedData: fmt.Append(nil, number)}
	}
	for number, notes := range []string{"allergic to penicillin", "due for a check-up"} {
		iv, err := crypto.Random(ctx, 12, qc3.AnyParity)
		check(err)
		sealed, err := crypto.Encrypt(ctx, algorithm(number, iv.Bytes), fileKey, []byte(notes))
		check(err)
		file = append(file, record{iv.Bytes, sealed.Bytes})
	}

	next := newKEK()
	moved, err := crypto.Translate(ctx, kek, next, fileKey.Bytes)
	check(err)

	// Another program reads the file, with the key in a context of its job.
	job, err := crypto.StartJob(ctx)
	check(err)
	defer job.Close()
	key, err := job.CreateKeyContext(ctx, qc3.KeyString{Bytes: moved.Bytes, Under: next})
	check(err)
	for number, r := range file {
		notes, err := job.Decrypt(ctx, algorithm(number, r.iv), key, r.notes)
		check(err)
		fmt.Printf("%d: %s\n", number, notes.Bytes)
	}

	_, err = job.Decrypt(ctx, algorithm(0, file[0].iv), next.Key, moved.Bytes)
	fmt.Println(err)
	// Output:
	// 0: allergic to penicillin
	// 1: due for a check-up
	// Qc3 CPF9DFF: the key has the usage wrap, and this needs data
}

// The same hierarchy as an IBM i program builds it: bare keys under AES-CBC,
// each in a context that names the contexts above it.
func ExampleCryptoJob_CreateKeyContext() {
	ctx := context.Background()
	job, err := client.Crypto().StartJob(ctx)
	check(err)
	defer job.Close()
	master, err := job.GenerateStoredKey(ctx, "DEPOT.MASTER", qc3.KeySpec{Type: qc3.KeyAES, Usage: qc3.ForRawWrap}, keyplex.ProtectToken)
	check(err)

	algd0200 := make([]byte, 52)
	algd0200[3], algd0200[7], algd0200[8], algd0200[9] = 22, 16, 0xf1, 0xf0 // AES, its block, CBC, no padding
	cbc, err := job.CreateAlgorithmContext(ctx, qc3.AlgorithmStructure{Name: "ALGD0200", Bytes: algd0200})
	check(err)

	var key qc3.Key = master.Label
	for range 2 { // the key-encrypting key, then the file's
		wrapped, _, err := job.GenerateKey(ctx, qc3.KeySpec{Type: qc3.KeyAES}, qc3.Encryption{Key: key, Algorithm: cbc})
		check(err)
		key, err = job.CreateKeyContext(ctx, wrapped)
		check(err)
	}
	first, err := job.Encrypt(ctx, cbc.More(), key, []byte("12 pallets of tiles, "))
	check(err)
	rest, err := job.Encrypt(ctx, cbc, nil, []byte("to dock 4. "))
	check(err)
	order, err := job.Decrypt(ctx, cbc, key, first.Bytes, rest.Bytes)
	check(err)
	fmt.Printf("%s\n", order.Bytes)
	// Output: 12 pallets of tiles, to dock 4.
}
