package keyplex_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/iggenc"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/track"
)

func Example() {
	ctx := context.Background()
	client, err := keyplex.Open(keyplex.Config{}) // the profile in KEYPLEX_PROFILE
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()

	if _, err := client.GenerateKey(ctx, "LETTER.KEY", keyplex.ProtectAgent); err != nil {
		log.Panic(err)
	}
	if _, err := client.Put(ctx, "ADMIN.LETTER", strings.NewReader("Dear reader"), keyplex.WriteOptions{Key: "LETTER.KEY"}); err != nil {
		log.Panic(err)
	}
	if _, err := client.Get(ctx, "ADMIN.LETTER", os.Stdout); err != nil {
		log.Panic(err)
	}
	// Output: Dear reader
}

func ExampleClient_Create() {
	ctx := context.Background()
	if _, err := client.GenerateKey(ctx, "CARD.KEY", ""); err != nil {
		log.Panic(err)
	}
	w, err := client.Create(ctx, "ADMIN.CARDS", keyplex.WriteOptions{Key: "CARD.KEY", Layout: layout.Layout{RecordLength: 80}})
	if err != nil {
		log.Panic(err)
	}
	defer w.Abort()
	for i := range 1000 {
		fmt.Fprintf(w, "%80d", i) // Commit reports any failure
	}
	cards, err := w.Commit()
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(cards.Format, cards.BlockSize, cards.Blocks)
	// Output: FB 27920 3
}

func ExampleClient_Update() {
	ctx := context.Background()
	w, err := client.Create(ctx, "ADMIN.FRUIT", keyplex.WriteOptions{Layout: layout.Layout{Format: layout.VariableBlocked}})
	if err != nil {
		log.Panic(err)
	}
	defer w.Abort()
	if err := errors.Join(w.WriteRecord([]byte("pear")), w.WriteRecord([]byte("fig"))); err != nil {
		log.Panic(err)
	}
	if _, err := w.Commit(); err != nil {
		log.Panic(err)
	}

	u, err := client.Update(ctx, "ADMIN.FRUIT", keyplex.OpenOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer u.Abort()
	record, err := u.ReadRecord()
	if err != nil {
		log.Panic(err)
	}
	if err := u.Rewrite(bytes.ToUpper(record)); err != nil {
		log.Panic(err)
	}
	if _, err := u.Commit(); err != nil {
		log.Panic(err)
	}

	var content strings.Builder
	if _, err := client.Get(ctx, "ADMIN.FRUIT", &content); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%q", &content)
	// Output: "\x00\b\x00\x00PEAR\x00\a\x00\x00fig"
}

func ExampleClient_ConnectCipher() {
	ctx := context.Background()
	if _, err := client.GenerateKey(ctx, "RAW.KEY", ""); err != nil {
		log.Panic(err)
	}
	if _, err := client.Put(ctx, "ADMIN.RAW", strings.NewReader("written by QSAM, read by EXCP"), keyplex.WriteOptions{Key: "RAW.KEY"}); err != nil {
		log.Panic(err)
	}
	r, err := client.ReadWith(ctx, keyplex.OpenOptions{EXCP: true, EncryptOK: true}, "ADMIN.RAW")
	if err != nil {
		log.Panic(err)
	}
	defer r.Close()
	block, err := r.ReadRaw()
	if err != nil {
		log.Panic(err)
	}

	cipher, err := client.ConnectCipher(ctx, r.DataSet.Cell)
	if err != nil {
		log.Panic(err)
	}
	err = cipher.Decrypt(ctx, iggenc.List{Prefixes: []track.Prefix{block.Prefix}, In: [][]byte{block.Data}})
	if err := errors.Join(err, cipher.Disconnect()); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%x %s", block.Prefix, block.Data)
	// Output: 8000000000000001 written by QSAM, read by EXCP
}

func Example_refusal() {
	_, err := client.Read(context.Background(), "OTHER.PAYROLL")
	if refusal, ok := codes.From(err); ok && errors.Is(err, codes.NoDataSetAuthority) {
		fmt.Println(refusal.Cause)
		fmt.Println(refusal.Remedy)
	}
	// Output:
	// ADMIN needs READ authority to data set OTHER.PAYROLL, and no profile covers it
	// an administrator can run: keyplex access grant ADMIN DATASET OTHER.PAYROLL --level read
}
