package config

import (
	"bytes"
	"context"
	"log/slog"
	"slices"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/hsm/softhsm"
	"github.com/keyplex/keyplex/protocol/codes"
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

func (t Token) check(r *review) {
	if t.Module == "" && t.SoftHSM == "" {
		r.note("token.module", "is not set; give the PKCS#11 library's path, or softhsm for a software token")
	}
	if t.Label == "" && (t.Serial == "" || t.SoftHSM != "") {
		r.note("token.label", "is not set; only a token that exists can go by its serial alone")
	}
	r.require("token.pin_file", t.PINFile != "")
	if t.Sessions < 0 {
		r.note("token.sessions", "cannot be negative")
	}
}

// Resolve reads the PIN and finds the module.
func (t Token) Resolve(log *slog.Logger) (hsm.Config, error) {
	c := hsm.Config{
		Module: t.Module, Parameters: t.Parameters, Label: t.Label, Serial: t.Serial,
		Sessions: t.Sessions, SealMasterKeys: t.SealMasterKeys, Logger: log,
	}
	var err error
	if c.PIN, err = readPIN(t.PINFile); err != nil || t.SoftHSM == "" {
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

func readPIN(path string) (*secret.Bytes, error) {
	text, err := readPrivate("PIN", path)
	if err != nil {
		return nil, err
	}
	defer clear(text)

	// A token counts wrong PINs, so what cannot be one is not tried.
	lines := slices.DeleteFunc(bytes.Split(text, []byte("\n")), func(line []byte) bool { return len(bytes.TrimSpace(line)) == 0 })
	switch {
	case len(lines) != 1:
		return nil, codes.Invalid.Because("%s does not hold exactly one line", path).Try("put the token's user PIN in it, alone")
	case len(bytes.TrimSpace(lines[0])) != len(lines[0]):
		return nil, codes.Invalid.Because("the PIN in %s starts or ends with a blank", path).Try("remove the blank; a PIN that has one must be changed")
	}
	return secret.Move(lines[0]), nil
}
