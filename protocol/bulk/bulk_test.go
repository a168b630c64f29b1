package bulk

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"

	"pgregory.net/rapid"
)

// A tape is a connection to itself that counts its calls.
type tape struct {
	net.Conn
	data  bytes.Buffer
	calls int
}

func (t *tape) Read(p []byte) (int, error)  { t.calls++; return t.data.Read(p) }
func (t *tape) Write(p []byte) (int, error) { t.calls++; return t.data.Write(p) }

func TestBytesKeepTheirOrder(t *testing.T) {
	sizes := rapid.SliceOfN(rapid.SampledFrom([]int{1, 100, 16 << 10, bufferBytes - 1, bufferBytes + 1}), 1, 6)
	rapid.Check(t, func(t *rapid.T) {
		c, random := &Conn{Conn: new(tape)}, rand.NewChaCha8([32]byte{})
		var sent, received bytes.Buffer
		write := func() error {
			for _, size := range sizes.Draw(t, "writes") {
				if _, err := io.CopyBuffer(io.MultiWriter(c, &sent), io.LimitReader(random, int64(size)), make([]byte, size)); err != nil {
					return err
				}
			}
			return nil
		}
		if a, b, c := write(), c.Gather(write), write(); a != nil || b != nil || c != nil {
			t.Fatal(a, b, c)
		}
		_, err := io.CopyBuffer(struct{ io.Writer }{&received}, c, make([]byte, 99+sizes.Draw(t, "reads")[0]))
		if err != nil || !bytes.Equal(sent.Bytes(), received.Bytes()) {
			t.Fatalf("sent %d bytes and received %d others: %v", sent.Len(), received.Len(), err)
		}
	})
}

func TestRecordsShareCalls(t *testing.T) {
	under, record := new(tape), make([]byte, 16<<10)
	c := &Conn{Conn: under}
	each := func(do func([]byte) (int, error)) (err error) {
		for i := 0; i < 16 && err == nil; i++ {
			_, err = do(record)
		}
		return err
	}
	if err := c.Gather(func() error { return each(c.Write) }); err != nil || each(c.Read) != nil || under.calls != 3 {
		t.Errorf("16 records took %d calls there and back: %v", under.calls, err)
	}
}
