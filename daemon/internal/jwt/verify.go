// Package jwt checks the JSON Web Tokens with which machines log in: that an issuer
// has signed one, that it is in date, and that a role admits it. It keeps nothing
// in the replicated state, and each node fetches an issuer's keys for itself.
package jwt

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	maxTokenBytes = 16 << 10
	// leeway is how far an issuer's clock may be ahead of this node's. An expired token gets none.
	leeway = time.Minute
)

// algorithms are those with a public key. With "none" or an HMAC, whoever knows the key set could sign.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

var errSignature = errors.New("jwt: no key verifies the signature")

// Verify returns the claims of a token that the issuer has signed, and that is valid now.
// Its errors repeat nothing of a token whose signature is not good.
func (v *Verifier) Verify(
	ctx context.Context, name string, issuer *record.JwtIssuer, token string, now time.Time,
) (Claims, error) {
	if len(token) > maxTokenBytes {
		return nil, refuse("has over %d KiB", maxTokenBytes>>10).Try("send the token alone")
	}
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, refuse("is not one that is signed with RSA, ECDSA or Ed25519").
			Try("send the token as its issuer gave it: three parts, joined by dots")
	}
	set := v.keySetOf(name, issuer)
	payload, err := set.verify(ctx, signed, now)
	if errors.Is(err, errSignature) {
		return nil, refuse("is not signed by a key of issuer %s", name).
			Try("check that it is that issuer's; if its keys are fixed and have changed, run keyplex jwt issuer set")
	}
	if err != nil {
		// Anybody can get this far, and must not learn where the node looks or what it finds there.
		return nil, codes.Unavailable.Because("the keys of issuer %s cannot be fetched", name).
			Try("see the node's log, or give its keys with keyplex jwt issuer set --keys")
	}

	var claims Claims
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	if decoder.Decode(&claims) != nil {
		return nil, refuse("holds no claims").Try("send an ID token or a service account's token")
	}
	if iss, _ := claims["iss"].(string); iss != issuer.GetIssuer() {
		return nil, refuse("has the iss %.200q, which is not that of issuer %s", iss, name).
			Try("compare it with keyplex jwt issuer list")
	}
	if err := claims.checkDates(now); err != nil {
		return nil, err
	}
	return claims, nil
}

// verifyWith returns the payload, if one of the keys has signed it. The library
// refuses a key of another family than the algorithm's.
func verifyWith(keys []jose.JSONWebKey, signed *jose.JSONWebSignature) ([]byte, error) {
	header := signed.Signatures[0].Header
	agrees := func(ours, theirs string) bool { return ours == "" || theirs == "" || ours == theirs }
	for _, key := range keys {
		if !agrees(key.KeyID, header.KeyID) || !agrees(key.Algorithm, header.Algorithm) {
			continue
		}
		if payload, err := signed.Verify(key.Key); err == nil {
			return payload, nil
		}
	}
	return nil, errSignature
}

// refuse completes "the JWT …".
func refuse(format string, args ...any) *codes.Error {
	return codes.Unauthenticated.Because("the JWT "+format, args...)
}
