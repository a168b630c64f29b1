package keyplex_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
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
