package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/kmsplugin"
	"github.com/keyplex/keyplex/clients/internal/unixsocket"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
)

func (a *app) kmsPluginCommand() *cobra.Command {
	var key, socket, group string
	cmd := a.connected("kms-plugin", "Encrypt the secrets of a Kubernetes API server, as its KMS v2 provider",
		"keyplex kms-plugin --key kubernetes --socket /run/keyplex-kms/kms.sock",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			name, err := appkey.ParseName(key)
			if err != nil {
				return err
			}
			plugin := &kmsplugin.Plugin{
				Keys: direct.Service(c, appv1.NewAppKeyServiceClient), Key: name,
				Log: slog.New(slog.NewTextHandler(os.Stderr, nil)),
			}
			return servePlugin(ctx, plugin, strings.TrimPrefix(socket, "unix://"), group)
		})
	cmd.Flags().StringVar(&key, "key", "", "the `name` of an AES key, with which you may encrypt and decrypt")
	cmd.Flags().StringVar(&socket, "socket", "", "the `path` of the socket to which the API server connects")
	cmd.Flags().StringVar(&group, "group", "", "also let the members of this `group` connect")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case key == "":
			return usageError(cmd, "--key is missing")
		case socket == "":
			return usageError(cmd, "--socket is missing")
		}
		return nil
	}
	return cmd
}

// servePlugin refuses to start with a key that it cannot use, but waits for a cluster
// that is down and for a key that is disabled.
func servePlugin(ctx context.Context, plugin *kmsplugin.Plugin, socket, group string) error {
	err := plugin.Check(ctx)
	refusal, isRefusal := codes.From(err)
	switch {
	case err == nil:
	case isRefusal && (refusal.Code.Transient() || errors.Is(err, codes.Disabled) || errors.Is(err, codes.Overloaded)):
		plugin.Log.Warn("the key cannot be used yet", "error", err)
	default:
		return err
	}
	listener, err := unixsocket.Listen(socket, group)
	if err != nil {
		return err
	}
	defer listener.Close()
	plugin.Log.Info("listening", "socket", socket, "key", plugin.Key)
	if _, err := systemd.SdNotify(true, systemd.SdNotifyReady); err != nil {
		plugin.Log.Warn("cannot tell systemd that the plugin has started", "error", err)
	}
	return plugin.Serve(ctx, listener)
}
