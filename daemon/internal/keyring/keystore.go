package keyring

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/masterkey"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

var kinds = map[cert.KeyType]map[int]hsm.KeyKind{
	cert.NISTECC: {192: hsm.P192, 224: hsm.P224, 256: hsm.P256, 384: hsm.P384, 521: hsm.P521},
	cert.BPECC: {
		160: hsm.Brainpool160, 192: hsm.Brainpool192, 224: hsm.Brainpool224, 256: hsm.Brainpool256,
		320: hsm.Brainpool320, 384: hsm.Brainpool384, 512: hsm.Brainpool512,
	},
}

var keyTypes = map[api.KeyType]cert.KeyType{
	api.KeyType_KEY_TYPE_UNSPECIFIED: cert.RSA, api.KeyType_KEY_TYPE_RSA: cert.RSA,
	api.KeyType_KEY_TYPE_NISTECC: cert.NISTECC, api.KeyType_KEY_TYPE_BPECC: cert.BPECC, api.KeyType_KEY_TYPE_DSA: cert.DSA,
}

// chooseKey fills in the size of a new key, rounding up where RACF may.
func chooseKey(req *api.GenerateCertificateRequest) (spec cert.KeySpec, kind hsm.KeyKind, err error) {
	spec.Type = keyTypes[req.GetKeyType()]
	spec.Bits = cmp.Or(int(req.GetBits()), map[cert.KeyType]int{cert.RSA: 3072, cert.DSA: 2048}[spec.Type], 384)
	least, most, step, kind := 512, 4096, 8, hsm.RSA
	switch inToken := req.GetStore().GetToken() != ""; {
	case spec.Type == "":
		return spec, 0, codes.Invalid.Because("the key type is not known").Try("use RSA, NISTECC, BPECC or DSA")
	case spec.Type.Elliptic():
		if kind = kinds[spec.Type][spec.Bits]; kind == 0 {
			err = codes.Invalid.Because("%s has no curve of %d bits", spec.Type, spec.Bits).Try("use one of %v", spec.Type.CurveSizes())
		}
		return spec, kind, err
	case spec.Type == cert.DSA:
		most, step, kind = 2048, 1024, hsm.DSA
	case inToken:
		least, step = 1024, 256
	}
	if spec.Bits < least || spec.Bits > most {
		return spec, 0, codes.Invalid.Because("such a key cannot have %d bits", spec.Bits).Try("use %d to %d", least, most)
	}
	spec.Bits = (spec.Bits + step - 1) / step * step
	return spec, kind, nil
}

// A keyMaker has the token make or wrap a private key once, however often the
// transaction runs, unless the master key changes meanwhile.
type keyMaker struct {
	make func(under hsm.Pattern) (hsm.KeyPair, error)
	made hsm.KeyPair
}

func (m *keyMaker) pair(r cluster.Reader) (hsm.KeyPair, error) {
	current, err := masterkey.ForNewKey(r)
	if err == nil && m.made.Private.Master != current {
		m.made, err = m.make(current)
	}
	return m.made, err
}

func (h *Held) attachKey(tx *cluster.Tx, who access.Subject, pair hsm.KeyPair, imported bool) {
	h.stored.KeyId, h.Wire().HasPrivateKey = rand.Text(), true
	state.PrivateKeys.Put(tx, state.PrivateKeyID(h.stored.KeyId), &record.Key{
		Wrapped: record.Wrapped(pair.Private), Imported: imported, Creator: string(who.ID), Created: timestamppb.Now(),
	})
}

// reserveStore checks where a key is asked to go, and claims its PKDS label.
func reserveStore(tx *cluster.Tx, j judge, owner names.Owner, t cert.KeyType, asked *api.KeyStore) (*api.KeyStore, error) {
	pkds := asked.GetPkds() || asked.GetPkdsLabel() != ""
	switch {
	case pkds && asked.GetToken() != "":
		return nil, codes.Invalid.Because("a key is in the PKDS or in a token, not in both")
	case pkds:
		label, err := reserveLabel(tx, j, owner, t, asked.GetPkdsLabel())
		return &api.KeyStore{Pkds: true, PkdsLabel: string(label)}, err
	case asked.GetToken() == "":
		return nil, nil
	}
	token, err := ParseRingName(j.who, &api.RingName{Owner: string(names.Tokens), Name: asked.GetToken()})
	if err == nil {
		err = j.administer(names.ClassTokens, "USER."+string(token.Name), access.Update)
	}
	if err == nil {
		_, err = findRing(tx, token)
	}
	return &api.KeyStore{Token: string(token.Name)}, err
}

func reserveLabel(tx *cluster.Tx, j judge, owner names.Owner, t cert.KeyType, asked string) (names.KeyLabel, error) {
	label, err := names.ParseKeyLabel(cmp.Or(asked, fmt.Sprintf("IRR.DIGTCERT.%s.%.16s", qualifier(owner), rand.Text())))
	if err != nil {
		return "", err
	}
	// z/OS asks this only for curves. But whoever could choose any label could
	// come to own the profile of one that a data key gets later.
	if asked != "" || t.Elliptic() {
		if err := j.administer(names.ClassKeys, string(label), access.Read); err != nil {
			return "", err
		}
	}
	if state.LabelTaken(tx, label) {
		return "", codes.Exists.Because("a key already has the label %s", label).Try("choose another label")
	}
	var readers []names.ID
	if isUser(owner) {
		readers = append(readers, names.ID(owner))
	}
	protect(tx, j.who, access.Key(label), readers...)
	return label, nil
}
