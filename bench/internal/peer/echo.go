package peer

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"time"

	"golang.org/x/sync/errgroup"
)

// Echo sends that many bytes through TLS 1.3 over loopback and reads them back,
// both at once, from and to memory.
func Echo(size int64) error {
	server, client, err := echoTLS()
	if err != nil {
		return err
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		return err
	}
	defer listener.Close()
	var tasks errgroup.Group
	tasks.Go(func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		defer conn.Close()
		return move(conn, conn, size)
	})
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err != nil {
		return err
	}
	defer conn.Close()
	tasks.Go(func() error { return move(conn, idle{}, size) })
	tasks.Go(func() error { return move(idle{}, conn, size) })
	return tasks.Wait()
}

func move(dst io.Writer, src io.Reader, size int64) error {
	n, err := io.CopyBuffer(dst, io.LimitReader(src, size), make([]byte, chunkBytes))
	if err == nil && n < size {
		return io.ErrUnexpectedEOF
	}
	return err
}

// idle reads and writes without touching a byte.
type idle struct{}

func (idle) Read(p []byte) (int, error)  { return len(p), nil }
func (idle) Write(p []byte) (int, error) { return len(p), nil }

func echoTLS() (server, client *tls.Config, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{DNSNames: []string{"echo"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, nil, err
	}
	client = &tls.Config{MinVersion: tls.VersionTLS13, ServerName: "echo", RootCAs: x509.NewCertPool()}
	client.RootCAs.AddCert(leaf)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}, client, nil
}
