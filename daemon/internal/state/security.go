package state

import (
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/names"
)

// Authorization.
var (
	Users    = Table[names.ID, *record.User]{"user/"}
	Groups   = Table[names.ID, *record.Group]{"group/"}
	Classes  = Table[names.Class, *record.Class]{"class/"}
	Profiles = Table[ProfileKey, *record.Profile]{"profile/"}
)

// ProfileKey is made by package access.
type ProfileKey string
