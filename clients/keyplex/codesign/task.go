package codesign

import (
	"context"
	"crypto/sha256"
	"hash"
	"unicode/utf8"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Task has R_PgmSignVer's functions under IBM's names. As on z/OS, it tells
// operations apart by a program name of up to 8 characters, and serves one
// thread. An operation ends with its final or cleanup function, or any error.
type Task struct {
	client    *keyplex.Client
	signing   operations
	verifying operations
}

// NewTask returns a task with no operations.
func NewTask(c *keyplex.Client) *Task { return &Task{c, operations{}, operations{}} }

type operation struct {
	hash.Hash
	signer    *Signer
	signature []byte
}

type operations map[string]*operation

func checkName(program string) error {
	if n := utf8.RuneCountInString(program); n < 1 || n > 8 {
		return codes.SignBadProgramName.Because("%.40q cannot name a program", program).Try("use 1 to 8 characters")
	}
	return nil
}

func (ops operations) checkFree(program string) error {
	if ops[program] != nil {
		delete(ops, program)
		return codes.SignOutOfOrder.Because("an operation on %s was already in progress, and is ended", program).Try("begin it again")
	}
	return checkName(program)
}

func (ops operations) update(program string, ranges [][]byte) (*operation, error) {
	if err := checkName(program); err != nil {
		return nil, err
	}
	op := ops[program]
	if op == nil {
		return nil, codes.SignOutOfOrder.Because("no operation on %s is in progress", program).Try("call SigInit or VerInit first")
	}
	for _, data := range ranges {
		op.Write(data)
	}
	return op, nil
}

func (ops operations) end(program string, ranges [][]byte) (*operation, error) {
	defer delete(ops, program)
	return ops.update(program, ranges)
}

// SigInit is SIGINIT. It returns the greatest length that the signature can have.
func (t *Task) SigInit(ctx context.Context, program string, o Options) (length int, err error) {
	if err := t.signing.checkFree(program); err != nil {
		return 0, err
	}
	signer, err := NewSigner(ctx, t.client, o)
	if err != nil {
		return 0, err
	}
	t.signing[program] = &operation{Hash: signer.format.Algorithm().Hash.New(), signer: signer}
	return int(signer.begun.GetSignatureLength()), nil
}

// SigUpdate is SIGUPDAT.
func (t *Task) SigUpdate(program string, ranges ...[]byte) error {
	_, err := t.signing.update(program, ranges)
	return err
}

// SigFinal is SIGFINAL.
func (t *Task) SigFinal(ctx context.Context, program string, ranges ...[]byte) (codesig.Area, error) {
	op, err := t.signing.end(program, ranges)
	if err != nil {
		return nil, err
	}
	signature, err := op.signer.signHash(ctx, program, op)
	if err != nil {
		return nil, err
	}
	return codesig.NewArea(signature), nil
}

// SigClean is SIGCLEAN.
func (t *Task) SigClean(program string) error {
	_, err := t.signing.end(program, nil)
	return err
}

// VerInit is VERINIT. The signature may be nil, and wait for [Task.VerFinal].
func (t *Task) VerInit(program string, signature []byte, ranges ...[]byte) error {
	if err := t.verifying.checkFree(program); err != nil {
		return err
	}
	t.verifying[program] = &operation{Hash: sha256.New(), signature: signature}
	return t.VerUpdate(program, ranges...)
}

// VerUpdate is VERUPDAT.
func (t *Task) VerUpdate(program string, ranges ...[]byte) error {
	_, err := t.verifying.update(program, ranges)
	return err
}

// VerFinal is VERFINAL, with the results of [VerifyProgram]. With no program
// name it needs no [Task.VerInit]. A signature that was given there is the one that counts.
func (t *Task) VerFinal(ctx context.Context, program string, signature []byte, d *Directive, ranges ...[]byte) (_ Verdict, err error) {
	op := &operation{Hash: sha256.New()}
	if program != "" {
		if op, err = t.verifying.end(program, nil); err != nil {
			return Verdict{}, err
		}
	}
	for _, data := range ranges {
		op.Write(data)
	}
	if op.signature != nil {
		signature = op.signature
	}
	return verifyHash(ctx, t.client, program, op, signature, d)
}

// VerClean is VERCLEAN.
func (t *Task) VerClean(program string) error {
	_, err := t.verifying.end(program, nil)
	return err
}

// Event is how a program lacks the signature that it must have.
type Event uint8

// The events, with IBM's numbers.
const (
	NeverSigned Event = iota + 1
	SignatureLost
)

// VerInterrogate is VERINTER. It fails with [codes.LoadRefused] unless the
// directive lets the program be loaded, and needs the authority of [Directive.Audit].
func (t *Task) VerInterrogate(ctx context.Context, program string, event Event, d Directive) error {
	request := &api.InterrogateDirectiveRequest{Program: program, Event: api.Absence(event)}
	request.Directive, request.LogString = d.wire()
	reply, err := service(t.client).InterrogateDirective(ctx, request)
	if err == nil && !reply.GetLoad() {
		return codes.LoadRefused.Because("program %.40q has no signature, and FAILLOAD is %s", program, d.FailLoad).Try("sign it")
	}
	return err
}
