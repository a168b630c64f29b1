package nodedir

import (
	"os"
	"os/user"
	"strconv"
	"syscall"

	"github.com/keyplex/keyplex/protocol/codes"
)

// CheckOwner keeps root from filling another user's folder with files that the
// service, which runs as that user, could not open.
func CheckOwner(path string) error {
	var folder syscall.Stat_t
	if exists := syscall.Stat(path, &folder) == nil; !exists || os.Geteuid() != 0 || folder.Uid == 0 {
		return nil
	}
	owner := "#" + strconv.Itoa(int(folder.Uid))
	if u, err := user.LookupId(owner[1:]); err == nil {
		owner = u.Username
	}
	return codes.Denied.Because("%s belongs to user %s, who could not open what root writes there", path, owner).
		Try("run this command with: sudo -u '%s'", owner)
}
