package config

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/hsm/softhsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// Token says which PKCS#11 token is the node's.
type Token struct {
	Module string `toml:"module,omitempty"`
	// SoftHSM is a folder in which the node keeps a software token of its own.
	SoftHSM        string `toml:"softhsm,omitempty"`
	Parameters     string `toml:"parameters,omitempty"`
	Label          string `toml:"label,omitempty"`
	Serial         string `toml:"serial,omitempty"`
	PINFile        string `toml:"pin_file"`
	Sessions       int    `toml:"sessions,omitempty"`
	SealMasterKeys bool   `toml:"seal_master_keys,omitempty"`
}

func (t Token) check() error {
	switch {
	case t.Module == "" && t.SoftHSM == "":
		return errors.New("the token table needs module, or softhsm for a software token")
	case t.Label == "" && (t.Serial == "" || t.SoftHSM != ""):
		return errors.New("the token table needs label, or serial for a token that exists")
	case t.PINFile == "":
		return errors.New("the token table needs pin_file")
	case t.Sessions < 0:
		return errors.New("the token's sessions cannot be negative")
	}
	return nil
}

// Resolve reads the PIN and finds the module.
func (t Token) Resolve(log *slog.Logger) (hsm.Config, error) {
	c := hsm.Config{
		Module: t.Module, Parameters: t.Parameters, Label: t.Label, Serial: t.Serial,
		Sessions: t.Sessions, SealMasterKeys: t.SealMasterKeys, Logger: log,
	}
	var err error
	if c.PIN, err = readPIN(t.PINFile, log); err != nil || t.SoftHSM == "" {
		return c, err
	}
	if c.Module == "" {
		if c.Module, err = softhsm.FindModule(); err != nil {
			return c, err
		}
	}
	return c, softhsm.Use(t.SoftHSM)
}

// Open logs in to the token.
func (t Token) Open(ctx context.Context, log *slog.Logger) (*hsm.Token, error) {
	c, err := t.Resolve(log)
	if err != nil {
		return nil, err
	}
	return hsm.Open(ctx, c)
}

// Provide is [Token.Open] for a new node: it first makes a software token, if
// the node is to have one.
func (t Token) Provide(ctx context.Context, log *slog.Logger) (*hsm.Token, error) {
	c, err := t.Resolve(log)
	if err == nil && t.SoftHSM != "" {
		err = softhsm.CreateToken(t.Label, c.PIN)
	}
	if err != nil {
		return nil, err
	}
	return hsm.Open(ctx, c)
}

func readPIN(path string, log *slog.Logger) (*secret.Bytes, error) {
	const remedy = "put the token's user PIN, alone, in the file that pin_file names"
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, codes.Invalid.Because("the PIN cannot be read: %v", err).Try(remedy)
	}
	defer clear(file)
	text := textfile.Normalize(file)
	defer clear(text)

	// A token counts wrong PINs, so what cannot be one is not tried.
	pin := bytes.TrimRight(text, "\n")
	if len(pin) == 0 || bytes.ContainsRune(pin, '\n') {
		return nil, codes.Invalid.Because("%s does not hold exactly one line", path).Try(remedy)
	}
	if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o007 != 0 {
		log.Warn("every user of this machine can read the PIN; use chmod 600", "file", path)
	}
	return secret.Move(pin), nil
}
