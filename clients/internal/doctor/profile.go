package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/internal/volume"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

func (r *Result) checkProfile(file *link.File) {
	own, _ := file.Chain()
	fingerprint := file.Fingerprint()
	r.add(OK, "profile", "", "%s is that of %s on LPAR %s of cluster %x",
		file.Path, own.Subject.CommonName, file.User().LPAR, fingerprint[:8])
	if file.Exposed() {
		r.add(Failed, "profile", "make it private with chmod 600", "every user of this machine can read or change it")
	}
	if err := output.CheckRewritable(file.Path); err != nil {
		r.add(Warning, "profile", "move it to a folder of yours, or replace it before "+day(own.NotAfter),
			"its certificate cannot be renewed in place: %v", err)
	}
	if err := tryWriting(filepath.Join(file.VolumesDir(), string(file.Volume))); err != nil {
		r.add(Warning, "volume", "correct volumes in the profile, or the folder's permissions", "no data set can be written on %s: %v", file.Volume, err)
	}
}

// checkVolume finds a folder that is not the volume on which the profile writes.
func (r *Result) checkVolume(ctx context.Context, client *keyplex.Client, file *link.File) {
	err := volume.In(file.VolumesDir(), file.Volume, file.Fingerprint()).CheckMounted()
	if volume.IsBlank(err) {
		request := &api.FindVolumeRequest{Volume: string(file.Volume)}
		if reply, _ := direct.Service(client, api.NewVolumeServiceClient).FindVolume(ctx, request); !reply.GetInUse() {
			return // its first use will begin it
		}
	}
	if refusal, ok := codes.From(err); ok {
		r.add(Warning, "volume", refusal.Remedy, "%s", refusal.Cause)
	}
}

// tryWriting tries a folder, or the one in which it would be made.
func tryWriting(dir string) error {
	f, err := os.CreateTemp(dir, ".keyplex-doctor-")
	if errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) {
		return tryWriting(filepath.Dir(dir))
	}
	if err != nil {
		return &fs.PathError{Op: "writing in", Path: dir, Err: errors.Unwrap(err)}
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}

func (r *Result) checkCertificate(file *link.File, probes []probe) {
	const subject = "certificate"
	own, authority := file.Chain()
	enroll := "an administrator can run: keyplex user enroll " + names.Quote(own.Subject.CommonName) + " --out PROFILE; for ADMIN, run keyplexd admin on a node"
	// If a node has taken the certificate, its dates are not what is wrong.
	for _, p := range probes {
		if p.err == nil && p.skew.Abs() > tolerableSkew {
			enroll = setClocks
		}
	}
	switch left := time.Until(own.NotAfter); {
	case own.CheckSignatureFrom(authority) != nil:
		r.add(Failed, subject, enroll, "it is not from the authority that the profile has")
	case left < 0:
		r.add(Failed, subject, enroll, "it expired on %s", day(own.NotAfter))
	case time.Now().Before(own.NotBefore):
		r.add(Failed, subject, setClocks, "it is valid only from %s, so this machine's clock is behind", day(own.NotBefore))
	case left < identity.Lifetime(own)/4:
		r.add(Warning, subject, "run: keyplex profile refresh", "it expires on %s, and has not been renewed", day(own.NotAfter))
	default:
		r.add(OK, subject, "", "it is valid until %s", day(own.NotAfter))
	}
}
