package suite

import (
	"context"
	"crypto"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/peer"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/clients/keyplex/iewsign"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/pds"
)

const (
	modulesToSign, signedModuleBytes = 5000, 4 << 10
	modulesToBoot, bootModuleBytes   = 10_000, 16 << 10
)

// Sign measures IEWSIGN from one file to another, which it syncs.
func Sign(ctx context.Context, r Run) error {
	cluster, _, err := r.startCluster(ctx, 1)
	if err != nil {
		return err
	}
	defer cluster.Close()
	plain, signed := filepath.Join(r.Dir, "plain.xmi"), filepath.Join(r.Dir, "signed.xmi")
	if err := writeLibrary(plain, modulesToSign, signedModuleBytes); err != nil {
		return err
	}
	token, err := peer.SoftToken(ctx, filepath.Join(r.Dir, "peer"))
	if err != nil {
		return err
	}
	defer token.Close()

	for _, row := range []struct {
		protection keyplex.Protection
		peer       string
		trial      measure.Trial
		target     float64
	}{
		{keyplex.ProtectDaemon, "OpenSSL P-521, one core", func() (float64, error) {
			speed, err := peer.OpenSSLSpeed(ctx, peer.P521)
			return speed.Rate, err
		}, 2},
		{keyplex.ProtectToken, "the token, every core", func() (float64, error) { return tokenSigningRate(ctx, token) }, 0.8},
	} {
		user := names.ID(names.Fold(string(row.protection)))
		profile, err := cluster.Enroll(ctx, user)
		if err != nil {
			return err
		}
		client, err := cluster.Connect(profile)
		if err != nil {
			return err
		}
		defer client.Close()
		own, err := newCodeSigner(ctx, cluster.Admin, user, row.protection)
		if err != nil {
			return err
		}
		rates, err := measure.Compare(sized(r, 5, 3), measure.Once(modulesToSign, func() error { return signLibrary(ctx, client, plain, signed) }), row.trial)
		if err != nil {
			return err
		}
		check := iewsign.Run(ctx, iewsign.Job{Parm: "Action=Report,State=Signed", Infile: []string{signed}, Certificates: []*cert.Certificate{own}})
		if check.ReturnCode != 0 || len(check.Members) != modulesToSign {
			return fmt.Errorf("%d modules are signed, with %v", len(check.Members), check.Messages)
		}
		r.Add("iewsign-"+string(row.protection), "modules/s", rates[0]).Against(row.peer, rates[1], row.target)
	}
	r.Notes = append(r.Notes, fmt.Sprintf("The library has %d modules of %d KiB. The peers sign bare digests.", modulesToSign, signedModuleBytes>>10))
	return nil
}

// Boot measures a whole IPL in enforce mode.
func Boot(ctx context.Context, r Run) error {
	cluster, _, err := r.startCluster(ctx, 1)
	if err != nil {
		return err
	}
	defer cluster.Close()
	library, volume, lpars := filepath.Join(r.Dir, "lpa.xmi"), filepath.Join(r.Dir, "sysres"), lpar.New(cluster.Admin)
	own, err := newCodeSigner(ctx, cluster.Admin, "", keyplex.ProtectDaemon)
	if err == nil {
		err = writeLibrary(library, modulesToBoot, bootModuleBytes)
	}
	if err == nil {
		err = signLibrary(ctx, cluster.Admin, library, library)
	}
	if err == nil {
		_, err = lpar.Build(ctx, cluster.Admin, volume, lpar.Volume{Text: []byte(rand.Text()), LPA: []string{library}})
	}
	if err == nil {
		_, err = lpars.Trust(ctx, "SYS1", "", own)
	}
	if err != nil {
		return err
	}

	rates, err := measure.Compare(sized(r, 5, 3), measure.Once(modulesToBoot, func() error {
		system, err := lpars.IPL(ctx, volume, lpar.Options{})
		if err == nil && (!system.Validated || system.Modules != 1+modulesToBoot) {
			err = fmt.Errorf("the IPL fetched %d modules, with %v", system.Modules, system.Messages())
		}
		return err
	}), func() (float64, error) {
		hash, err := peer.OpenSSLSpeed(ctx, peer.SHA512)
		if err != nil {
			return 0, err
		}
		curve, err := peer.OpenSSLSpeed(ctx, peer.P521)
		return 1 / (bootModuleBytes/hash.Rate + 1/curve.Verify), err
	})
	if err != nil {
		return err
	}
	r.Add("ipl-validate", "modules/s", rates[0]).Against("OpenSSL SHA-512 and P-521, one core", rates[1], 3)
	return nil
}

func newCodeSigner(ctx context.Context, admin *keyplex.Client, user names.ID, p keyplex.Protection) (*cert.Certificate, error) {
	made, err := codesign.SetUp(ctx, admin, codesign.Setup{User: user, Format: codesig.FormatKDSA, Protection: p})
	if err != nil {
		return nil, err
	}
	return cert.Parse(made.DER)
}

func writeLibrary(path string, modules, size int) error {
	l, text := &pds.Library{Layout: layout.Layout{Format: layout.Undefined, BlockSize: loadmod.LinkBlockSize}}, make([]byte, size)
	for i := range modules {
		rand.Read(text)
		name, _ := pds.ParseName(fmt.Sprint("M", i)) // it is well formed
		m, err := loadmod.Link(name, text, time.Now())
		if err != nil {
			return err
		}
		l.Members = append(l.Members, m)
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return l.WriteXMIT(file)
}

func signLibrary(ctx context.Context, c *keyplex.Client, from, to string) error {
	result := iewsign.Run(ctx, iewsign.Job{
		Parm: "Action=Sign", Infile: []string{from}, Outfile: []string{to},
		Signer: func(ctx context.Context) (iewsign.Signer, error) {
			return codesign.NewSigner(ctx, c, codesign.Options{Format: codesig.FormatKDSA})
		},
	})
	if result.ReturnCode != 0 {
		return result.Messages[0]
	}
	return nil
}

func tokenSigningRate(ctx context.Context, token *hsm.Token) (float64, error) {
	const each = 1000
	master, err := token.GenerateMasterKey(ctx)
	if err != nil {
		return 0, err
	}
	pair, err := token.GeneratePair(ctx, master, hsm.P521, 0)
	if err != nil {
		return 0, err
	}
	cores, digest := runtime.GOMAXPROCS(0), make([]byte, crypto.SHA512.Size())
	return measure.Once(int64(cores*each), func() error {
		var group errgroup.Group
		for range cores {
			group.Go(func() (err error) {
				for n := 0; n < each && err == nil; n++ {
					_, err = token.Sign(ctx, pair, digest, crypto.SHA512)
				}
				return err
			})
		}
		return group.Wait()
	})()
}
