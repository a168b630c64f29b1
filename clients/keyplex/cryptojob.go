package keyplex

import (
	"context"

	"github.com/keyplex/keyplex/clients/internal/link"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// CryptoJob is IBM i's job: a connection of its own to one node, on which
// contexts live. Its calls take turns. If the node is lost, or a call is
// cancelled on its way, the job ends, and every call fails with [codes.JobEnded].
type CryptoJob struct {
	Crypto
	job *link.Job
}

// StartJob connects to a node: that of the device, if one is named.
func (c Crypto) StartJob(ctx context.Context) (*CryptoJob, error) {
	job, err := c.link.StartJob(ctx, func(ctx context.Context, node wire.CryptoServiceClient) error {
		_, err := node.GenerateRandom(ctx, &wire.GenerateRandomRequest{Site: c.site})
		return err
	})
	if err != nil {
		return nil, err
	}
	c.service = job
	return &CryptoJob{c, job}, nil
}

// Close ends the job, and so destroys its contexts.
func (j *CryptoJob) Close() error {
	j.job.Close()
	return nil
}

// CreateAlgorithmContext is Qc3CreateAlgorithmContext. If an operation fails
// midway, other than by a verdict on a signature or on padding, the context is
// good only for destroying.
func (j *CryptoJob) CreateAlgorithmContext(ctx context.Context, a qc3.Algorithm) (qc3.AlgorithmContext, error) {
	reply, err := j.service.CreateAlgorithmContext(ctx, &wire.CreateAlgorithmContextRequest{Algorithm: described(a)})
	return qc3.AlgorithmContext(reply.GetContext()), err
}

// DestroyAlgorithmContext is Qc3DestroyAlgorithmContext.
func (j *CryptoJob) DestroyAlgorithmContext(ctx context.Context, token qc3.AlgorithmContext) error {
	_, err := j.service.DestroyAlgorithmContext(ctx, &wire.DestroyAlgorithmContextRequest{Context: uint64(token)})
	return err
}

// CreateKeyContext is Qc3CreateKeyContext. The contexts of an encrypted key's
// key-encrypting key and algorithm must outlast it.
func (j *CryptoJob) CreateKeyContext(ctx context.Context, k qc3.Key) (qc3.KeyContext, error) {
	reply, err := j.service.CreateKeyContext(ctx, &wire.CreateKeyContextRequest{Key: described(k)})
	return qc3.KeyContext(reply.GetContext()), err
}

// DestroyKeyContext is Qc3DestroyKeyContext.
func (j *CryptoJob) DestroyKeyContext(ctx context.Context, token qc3.KeyContext) error {
	_, err := j.service.DestroyKeyContext(ctx, &wire.DestroyKeyContextRequest{Context: uint64(token)})
	return err
}

// GenerateDHKeyPair is Qc3GenDHKeyPair. The private value stays in the context.
func (j *CryptoJob) GenerateDHKeyPair(ctx context.Context, parameters []byte) (private qc3.AlgorithmContext, public CryptoResult, err error) {
	reply, err := j.service.GenerateDHKeyPair(ctx, &wire.GenerateDHKeyPairRequest{Parameters: parameters, Site: j.site})
	return qc3.AlgorithmContext(reply.GetContext()), CryptoResult{reply.GetPublicValue(), siteOf(reply.GetSite())}, err
}

// DHSecret is Qc3CalculateDHSecretKey. The secret is as long as the modulus.
func (j *CryptoJob) DHSecret(ctx context.Context, private qc3.AlgorithmContext, peer []byte) (CryptoResult, error) {
	return resultOf(j.service.CalculateDHSecret(ctx, &wire.CalculateDHSecretRequest{Context: uint64(private), PeerValue: peer}))
}
