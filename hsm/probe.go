package hsm

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// Report is what [Probe] found.
type Report struct {
	Info       Info      `json:"info"`
	Mechanisms []string  `json:"mechanisms"`
	Checks     []Check   `json:"checks"`
	Features   []Feature `json:"features"`
}

// Check is the outcome of one known answer.
type Check struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	Detail string `json:"detail"`
}

// Feature says whether a token can serve one part of Keyplex, and if not, why.
type Feature struct {
	Name      string `json:"name"`
	Supported bool   `json:"supported"`
	Detail    string `json:"detail"`
}

type checkName string

const (
	checkECB       checkName = "AES-ECB"
	checkWrap      checkName = "AES key wrap with padding"
	checkDigest    checkName = "key digest"
	checkSeal      checkName = "unextractable keys"
	checkMasters   checkName = "master key storage"
	checkDataKeys  checkName = "data keys"
	checkDerive    checkName = "AES-ECB key derivation"
	checkXTS       checkName = "XTS on the token"
	checkBackup    checkName = "backup key"
	checkP256      checkName = "ECDSA P-256"
	checkP521      checkName = "ECDSA P-521"
	checkRSA       checkName = "RSA signatures"
	checkBrainpool checkName = "ECDSA brainpoolP256r1"
	checkRelease   checkName = "private key import and release"
	checkDH        checkName = "Diffie-Hellman"
	checkOAEP      checkName = "RSA-OAEP key transport"
	checkSecrets   checkName = "secret storage"
)

// checks are in the order in which they run. One whose need has failed is not tried.
var checks = []struct {
	name checkName
	need checkName
	run  func(prober, context.Context) (detail string, err error)
}{
	{checkECB, "", prober.ecb},
	{checkWrap, checkECB, prober.wrap},
	{checkDigest, "", prober.digest},
	{checkSeal, checkWrap, prober.seal},
	{checkMasters, "", prober.masterStorage},
	{checkDataKeys, checkWrap, prober.dataKeys},
	{checkDerive, checkECB, prober.derive},
	{checkXTS, checkWrap, prober.xts},
	{checkBackup, checkWrap, prober.backupKey},
	{checkP256, checkWrap, probePair(P256, 0)},
	{checkP521, checkWrap, probePair(P521, 0)},
	{checkRSA, checkWrap, probePair(RSA, 2048)},
	{checkBrainpool, checkWrap, probePair(Brainpool256, 0)},
	{checkRelease, checkWrap, prober.release},
	{checkDH, "", prober.dh},
	{checkOAEP, checkWrap, prober.oaep},
	{checkSecrets, "", prober.secretStorage},
}

var features = []struct {
	name  string
	needs []checkName
}{
	{"master keys, and data keys with daemon or agent protection", []checkName{checkECB, checkWrap, checkMasters, checkDataKeys}},
	{"data keys with token protection", []checkName{checkECB, checkWrap, checkMasters, checkDataKeys, checkDerive, checkXTS}},
	{"the cluster's certificate authority and audit key", []checkName{checkECB, checkWrap, checkMasters, checkP256}},
	{"master key transfer between tokens", []checkName{checkECB, checkWrap, checkMasters, checkOAEP}},
	{"backups", []checkName{checkECB, checkWrap, checkMasters, checkBackup}},
	{"node secrets", []checkName{checkSecrets}},
	{"P-521 keys", []checkName{checkECB, checkWrap, checkMasters, checkP521}},
	{"RSA keys", []checkName{checkECB, checkWrap, checkMasters, checkRSA}},
	{"Brainpool keys", []checkName{checkECB, checkWrap, checkMasters, checkBrainpool}},
	{"imported private keys, and those with daemon protection", []checkName{checkECB, checkWrap, checkMasters, checkRelease}},
	{"Diffie-Hellman on the token", []checkName{checkDH}},
}

// Probe logs in to any token and finds out, by known answers, which parts of
// Keyplex it can serve. It removes the few objects that it stores, and touches
// no other: it does not seal master keys. What the token cannot do is in the
// report. An error means that the token could not be asked.
func Probe(ctx context.Context, cfg Config) (_ *Report, err error) {
	t, err := attach(ctx, cfg)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, t.Close()) }()

	offered, err := use(ctx, t, (*session).mechanisms)
	if err != nil {
		return nil, err
	}
	r := &Report{Info: t.info, Mechanisms: []string{}}
	for _, m := range offered {
		r.Mechanisms = append(r.Mechanisms, cryptoki.MechanismName(m))
	}
	slices.Sort(r.Mechanisms)
	r.Mechanisms = slices.Compact(r.Mechanisms)

	failures := map[checkName]error{}
	for _, c := range checks {
		detail, err := "", fmt.Errorf("not tried, since %s failed", c.need)
		if failures[c.need] == nil {
			err = nil
			// Afresh for each check, since the last may have cost the connection.
			if c.need == checkWrap {
				err = prober{t}.plant(ctx, t.masterKey())
			}
		}
		if err == nil {
			detail, err = c.run(prober{t}, ctx)
		}
		if err != nil {
			// A token that has gone is not one that lacks a feature.
			if err := t.Ping(ctx); err != nil {
				return nil, fmt.Errorf("checking %s: %w", c.name, err)
			}
			detail, failures[c.name] = err.Error(), err
		}
		r.Checks = append(r.Checks, Check{Name: string(c.name), Passed: err == nil, Detail: detail})
	}
	r.Features = judge(failures)
	return r, nil
}

// judge blames each unsupported feature on the first of its needs that failed.
func judge(failures map[checkName]error) []Feature {
	verdicts := make([]Feature, len(features))
	for i, f := range features {
		verdicts[i] = Feature{Name: f.name, Supported: true}
		if at := slices.IndexFunc(f.needs, func(c checkName) bool { return failures[c] != nil }); at >= 0 {
			verdicts[i] = Feature{Name: f.name, Detail: fmt.Sprintf("%s: %v", f.needs[at], failures[f.needs[at]])}
		}
	}
	return verdicts
}
