package peer

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/hsm/softhsm"
)

// SoftToken makes and opens a SoftHSM token in dir.
func SoftToken(ctx context.Context, dir string) (*hsm.Token, error) {
	module, err := softhsm.FindModule()
	if err != nil {
		return nil, err
	}
	config := hsm.Config{Module: module, Label: "peer", PIN: secret.Move([]byte(rand.Text()))}
	if err := softhsm.Use(dir); err != nil {
		return nil, err
	}
	if err := softhsm.CreateToken(config.Label, config.PIN); err != nil {
		return nil, err
	}
	return hsm.Open(ctx, config)
}

// ECB returns a token's bare AES-ECB rate on one session, at the size of call
// that suits it best.
func ECB(ctx context.Context, token *hsm.Token) (best float64, err error) {
	for _, size := range []int{16 << 10, hsm.ECBCallBytes, 256 << 10, 1 << 20} {
		rate, err := hsm.MeasureECB(ctx, token, size, 100*time.Millisecond)
		if err != nil {
			return 0, err
		}
		best = max(best, rate)
	}
	return best, nil
}
