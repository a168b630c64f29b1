// Package admin has the SDK's calls for those who run a cluster: its settings,
// and the state of its backups and its keys.
package admin

import (
	"context"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Setting is one of the settings that hold for the whole cluster.
type Setting struct {
	Name  SettingName `json:"name"`
	Value string      `json:"value"`
	// Meaning says what it decides, in plain words.
	Meaning string `json:"meaning"`
}

// SettingName names a setting.
type SettingName string

// RequireEncryption is "on" or "off". When it is on, nothing is stored in the clear.
const RequireEncryption SettingName = "require-encryption"

// Settings returns the setting that has a name, or with no name all of them.
func Settings(ctx context.Context, c *keyplex.Client, name SettingName) ([]Setting, error) {
	reply, err := direct.Service(c, api.NewSettingServiceClient).ListSettings(ctx, &api.ListSettingsRequest{Name: string(name)})
	var settings []Setting
	for _, s := range reply.GetSettings() {
		settings = append(settings, settingOf(s))
	}
	return settings, err
}

// Set gives a setting a value. It takes an administrator.
func Set(ctx context.Context, c *keyplex.Client, name SettingName, value string) (Setting, error) {
	request := &api.ChangeSettingRequest{Name: string(name), Value: value}
	reply, err := direct.Service(c, api.NewSettingServiceClient).ChangeSetting(ctx, request)
	return settingOf(reply.GetSetting()), err
}

func settingOf(s *api.Setting) Setting {
	return Setting{Name: SettingName(s.GetName()), Value: s.GetValue(), Meaning: s.GetMeaning()}
}
