package transit

import (
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/vaultkey"
)

func (x *exchange) wrappingKey() error {
	key, err := call(x, x.route.action, x.Keys.GetWrappingKey, new(appv1.GetWrappingKeyRequest))
	if err != nil {
		return err
	}
	x.answer(map[string]string{"public_key": key.GetPublicKey()})
	return nil
}

func (x *exchange) importKey() error {
	request := new(appv1.ImportVersionsRequest)
	request.Type, request.Settings = x.readBirth()
	x.in.ignore("context")
	if x.in.has("allow_rotation") && !x.in.flag("allow_rotation") {
		x.warn("Keyplex lets whoever may manage an imported key rotate it")
	}
	return x.importWrapped(request)
}

func (x *exchange) importVersion() error {
	x.in.refuse(lack{"version", "leave it out: an import always adds the next version"})
	return x.importWrapped(&appv1.ImportVersionsRequest{Append: true})
}

func (x *exchange) importWrapped(request *appv1.ImportVersionsRequest) error {
	x.in.refuse(lack{"public_key", "import the private key, or verify where the public key is"})
	x.in.require("ciphertext")
	request.Name, request.Wrapped = x.key(), true
	request.Versions = []*appv1.Material{{Key: x.in.bytes("ciphertext")}}
	request.WrappingHash = strings.ToLower(x.in.text("hash_function", "SHA256"))
	imported, err := change(x, importAction, x.Keys.ImportVersions, request)
	if err != nil {
		return err
	}
	if len(x.warnings) > 0 || len(x.in.unread()) > 0 {
		return x.answerKey(imported.GetKey())
	}
	x.status = http.StatusNoContent
	return nil
}

// exportData is the reply to every kind of export.
type exportData struct {
	Name     string            `json:"name"`
	Type     string            `json:"type"`
	Versions map[uint32]string `json:"keys"`
}

// An export is a request for some versions of a key.
type export struct {
	*appv1.ExportVersionsRequest
	key *appv1.Key
}

// findExport reads a path of the form NAME[/VERSION].
func (x *exchange) findExport(path string) (export, error) {
	request := new(appv1.ExportVersionsRequest)
	name, last := cutLast(path)
	version, err := strconv.ParseUint(strings.TrimPrefix(last, "v"), 10, 32)
	switch {
	case last == "latest":
	case err == nil && version > 0:
		request.Version = uint32(version)
	default:
		name, request.AndEarlier = path, true
	}
	request.Name = x.keyName(name)
	key, err := x.getKey(request.GetName())
	if err == nil {
		x.begin(exportAction)
	}
	return export{request, key}, err
}

// export serves export/PART/NAME[/VERSION].
func (x *exchange) export() error {
	part, path, _ := strings.Cut(x.rest, "/")
	usage, isPart := exportUsages[part]
	if !isPart {
		return errLack("that kind of export", "use encryption-key, signing-key, hmac-key or public-key")
	}
	e, err := x.findExport(path)
	switch {
	case errors.Is(err, codes.NotFound):
		x.answerNothing()
		return nil
	case err != nil:
		return err
	case !slices.Contains(e.key.GetUsages(), usage):
		return codes.Invalid.Because("key %s, of type %s, has no %s", e.key.GetName(), e.key.GetType(), part).
			Try("export another part of it")
	case part == "public-key":
		return x.exportPublic(e)
	}
	keyType := appkey.Type(e.key.GetType())
	return x.answerExport(e, func(m *appv1.Material) (string, error) {
		if part == "hmac-key" && keyType != appkey.HMAC {
			return vaultkey.Format(appkey.HMAC, m.GetHmacKey())
		}
		return vaultkey.Format(keyType, m.GetKey())
	})
}

// exportUsages has the usage of the keys that have each part.
var exportUsages = map[string]string{
	"encryption-key": "encrypt", "signing-key": "sign", "hmac-key": "hmac", "public-key": "verify",
}

// exportWrapped serves byok-export/DESTINATION/NAME[/VERSION], where the destination is an RSA key of this cluster.
func (x *exchange) exportWrapped() error {
	destination, path, _ := strings.Cut(x.rest, "/")
	wrapping, err := x.getKey(x.keyName(destination))
	if err != nil {
		return err
	}
	e, err := x.findExport(path)
	if err != nil {
		return err
	}
	// With nothing to wrap to, the service would give the key in the clear.
	if e.WrapTo = wrapping.GetVersions()[0].GetPublicKey(); e.WrapTo == "" {
		return codes.Invalid.Because("key %s has no public key to wrap to", wrapping.GetName()).Try("name an RSA key")
	}
	e.WrappingHash = strings.ToLower(x.request.URL.Query().Get("hash"))
	return x.answerExport(e, func(m *appv1.Material) (string, error) {
		return base64.StdEncoding.EncodeToString(m.GetKey()), nil
	})
}

// answerExport gives all the versions that were asked for, or none.
func (x *exchange) answerExport(e export, format func(*appv1.Material) (string, error)) error {
	if err := e.checkSize(); err != nil {
		return err
	}
	exported, err := call(x, exportAction, x.Keys.ExportVersions, e.ExportVersionsRequest)
	if err != nil {
		return err
	}
	data := exportData{Name: x.nameInMount(e.key), Type: exported.GetType(), Versions: map[uint32]string{}}
	for _, m := range exported.GetVersions() {
		if data.Versions[m.GetVersion()], err = format(m); err != nil {
			return err
		}
	}
	x.answer(data)
	return nil
}

// maxVersions is how many versions one reply of the service has.
const maxVersions = 1000

func (e export) checkSize() error {
	if e.GetAndEarlier() && e.key.GetLatestVersion()-max(1, e.key.GetMinDecryptVersion()) >= maxVersions {
		return codes.Invalid.Because("key %s has over %d versions", e.key.GetName(), maxVersions).
			Try("export them one by one, with the version at the end of the path")
	}
	return nil
}

func (x *exchange) exportPublic(e export) error {
	if err := e.checkSize(); err != nil {
		return err
	}
	request := &appv1.GetKeyRequest{Name: e.GetName(), Version: e.GetVersion()}
	if !e.GetAndEarlier() {
		request.MaxVersions = 1
	}
	got, err := call(x, getAction, x.Keys.GetKey, request)
	if err != nil {
		return err
	}
	key := got.GetKey()
	data := exportData{Name: x.nameInMount(key), Type: key.GetType(), Versions: map[uint32]string{}}
	for _, v := range key.GetVersions() {
		if v.GetVersion() < key.GetMinDecryptVersion() || e.GetVersion() != 0 && v.GetVersion() != e.GetVersion() {
			continue
		}
		data.Versions[v.GetVersion()], err = vaultkey.FormatPublic(appkey.Type(data.Type), v.GetPublicKey())
		if err != nil {
			return err
		}
	}
	if len(data.Versions) == 0 {
		return codes.Invalid.Because("key %s has no version %d that may verify", key.GetName(), e.GetVersion()).
			Try("read the key to see its versions")
	}
	x.answer(data)
	return nil
}
