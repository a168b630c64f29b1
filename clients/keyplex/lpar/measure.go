package lpar

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/clients/internal/libfile"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// readModules returns all that could be loaded from a library.
func readModules(path string) (f libfile.File, modules []loadmod.Module, err error) {
	if f, err = libfile.Read(path, 0); err != nil {
		return f, nil, err
	}
	for _, member := range f.Members {
		if m := loadmod.Of(member); m.Loadable() {
			modules = append(modules, m)
		}
	}
	if f.Extended || f.Format != layout.Undefined || len(modules) == 0 {
		return f, nil, codes.Invalid.Because("%s is not a PDS of load modules", path).Try("see keyplex lib list %s", path)
	}
	return f, modules, nil
}

// phaseOf goes by the prefixes of IBM's own modules.
func (lib library) phaseOf(m loadmod.Module) vboot.Phase {
	if lib.lpa {
		return vboot.LPA
	}
	switch name := m.Name().String(); {
	case strings.HasPrefix(name, "IEAIPL"):
		return vboot.IPL
	case strings.HasPrefix(name, "IEAVN"):
		return vboot.NIP
	}
	return vboot.Nucleus
}

func (lib library) measure(m loadmod.Module, mode vboot.Mode) *api.Measurement {
	name, measured := m.Name(), &api.Measurement{Phase: uint32(lib.phaseOf(m)), Size: uint32(m.Size())}
	if mode != vboot.CCW {
		signature, flaw := m.Signature()
		var reason vboot.Reason
		if name, reason = examine(m, signature, flaw); signature != nil {
			digest := signature.Hash()
			measured.Digest, measured.Signature, measured.Signed = digest[:], signature.Bytes(), timestamppb.New(signature.Time)
		}
		measured.Reason = uint32(reason)
	}
	measured.Module = name[:]
	return measured
}

// examine finds the failures that show without a certificate, and the name or alias that has one.
func examine(m loadmod.Module, signature *loadmod.Signature, flaw loadmod.Flaw) (pds.Name, vboot.Reason) {
	switch {
	case m.Kind() == loadmod.Overlay:
		return m.Name(), vboot.Overlay
	case !m.Signed():
		return m.Name(), vboot.NotSigned
	case flaw == loadmod.BadRecordVersion, flaw == loadmod.BadSignatureVersion:
		return m.Name(), vboot.BadVersion
	case flaw != "":
		return m.Name(), vboot.SignatureNotFound
	}
	changes := signature.Changes(m.Entries)
	unknown := slices.IndexFunc(changes, func(c loadmod.Change) bool { return c.Is != nil && (c.Was == nil || c.Was.Name != c.Is.Name) })
	switch {
	case unknown >= 0:
		return changes[unknown].Is.Name, vboot.EntryNotFound
	case len(changes) > 0 && changes[0].Is != nil:
		return changes[0].Is.Name, vboot.EntryMismatch
	case len(changes) > 0:
		return m.Name(), vboot.EntryMismatch
	}
	return m.Name(), 0
}
