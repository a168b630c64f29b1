package lpar

import (
	"crypto/sha512"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// A boot volume is a folder of these files, and of libraries. Each of the first
// two has a PKCS #7 signature beside it.
const (
	labelFile       = "volume.toml"
	textFile        = "ipltext"
	signatureSuffix = ".p7s"

	volumeFormat  = 1
	maxLabelBytes = 1 << 20
	maxLibraries  = 255
)

// Program is what the IPL text starts, ICKDSF's LDIPL.
type Program string

// The programs.
const (
	Standard Program = "standard"
	Dump     Program = "dump" // a stand-alone dump, which has no libraries
)

// A label lists what is on a volume. It is signed, so that no library can go missing unnoticed.
type label struct {
	Format  int             `toml:"format" comment:"This file is signed. To change it, run keyplex sysres build again."`
	Volume  names.Volume    `toml:"volser"`
	Program Program         `toml:"ldipl"`
	Nucleus names.DataSet   `toml:"nucleus,omitempty"`
	LPA     []names.DataSet `toml:"lpa,omitempty"`
}

// A library is one that an IPL reads.
type library struct {
	dataSet names.DataSet
	file    string
	lpa     bool
}

func (l label) libraries() (all []library) {
	if l.Nucleus != "" {
		all = append(all, library{l.Nucleus, "nucleus.xmi", false})
	}
	for i, name := range l.LPA {
		all = append(all, library{name, fmt.Sprintf("lpa%d.xmi", i+1), true})
	}
	return all
}

func parseLabel(content []byte) (l label, err error) {
	switch err := textfile.DecodeTOML(content, &l); {
	case l.Format > volumeFormat:
		return l, fmt.Errorf("it is of format %d, and this keyplex knows format %d", l.Format, volumeFormat)
	case err != nil:
		return l, err
	case l.Format != volumeFormat || l.Program != Standard && l.Program != Dump || len(l.libraries()) > maxLibraries:
		return l, errors.New("its format, ldipl or count of libraries is not valid")
	}
	_, err = names.ParseVolume(string(l.Volume))
	for _, lib := range l.libraries() {
		if err == nil {
			_, err = names.ParseDataSet(string(lib.dataSet))
		}
	}
	return l, err
}

// A volume is one whose files are all there.
type volume struct {
	label
	dir               string
	text, signedLabel *api.BootComponent
}

const buildAgain = "make the volume with keyplex sysres build"

func openVolume(dir string) (*volume, error) {
	content, err := readBounded(filepath.Join(dir, labelFile))
	if err != nil {
		return nil, codes.NotFound.Because("%s is not a boot volume: %v", dir, err).Try(buildAgain)
	}
	v, digest := &volume{dir: dir}, sha512.Sum512(content)
	if v.label, err = parseLabel(content); err != nil {
		return nil, codes.Damaged.Because("the label of boot volume %s is damaged: %v", dir, err).Try(buildAgain)
	}
	if v.signedLabel, err = v.component(labelFile, digest[:]); err == nil {
		v.text, err = v.readText()
	}
	for _, lib := range v.libraries() {
		if err == nil {
			_, err = os.Stat(filepath.Join(dir, lib.file))
		}
	}
	if err != nil {
		return nil, codes.Damaged.Because("boot volume %s is not whole: %v", dir, err).Try(buildAgain)
	}
	return v, nil
}

func (v *volume) readText() (*api.BootComponent, error) {
	file, err := os.Open(filepath.Join(v.dir, textFile))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	h := sha512.New()
	if _, err := io.Copy(h, file); err != nil {
		return nil, err
	}
	return v.component(textFile, h.Sum(nil))
}

// component leaves a missing signature for the machine loader to find.
func (v *volume) component(file string, digest []byte) (*api.BootComponent, error) {
	signature, err := readBounded(filepath.Join(v.dir, file+signatureSuffix))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return &api.BootComponent{Digest: digest, Signature: signature[:min(len(signature), 4096)]}, nil
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxLabelBytes+1))
	if len(content) > maxLabelBytes {
		return nil, fmt.Errorf("%s has over %d bytes", path, maxLabelBytes)
	}
	return content, err
}
