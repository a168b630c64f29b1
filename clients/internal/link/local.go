package link

import (
	"cmp"
	"path/filepath"
)

// SMFPath returns the file of the SMF records of the profile's LPAR.
func (f *File) SMFPath() string {
	dir := f.SMF
	if dir != "" && !filepath.IsAbs(dir) {
		dir = filepath.Join(f.dir(), dir)
	}
	return filepath.Join(cmp.Or(dir, filepath.Join(f.VolumesDir(), "smf-records")), string(f.User().LPAR)+".smf")
}
