package hsm

import "github.com/miekg/pkcs11"

// A maker creates, copies or unwraps an object, as a temporary of the job.
type maker func(attributes template) (pkcs11.ObjectHandle, error)

// store creates a token object.
func (s *session) store(attributes template) error { return s.storeBy(s.create, attributes) }

// storeBy makes a token object.
//
// SoftHSM writes a new object's file one attribute at a time. Any process that
// lists the token meanwhile fills in the gaps and writes the file back, blank,
// and neither is told. A copy is written whole, so there the object is drafted
// in the session first. Only CKA_TOKEN comes in a second write, which a crash
// may prevent; so master keys and secrets are found without it, and [Open]
// destroys an exhibit that lacks it.
func (s *session) storeBy(build maker, attributes template) error {
	if !s.token.isSoftHSM() {
		return s.keepMade(build(attributes.with(pkcs11.CKA_TOKEN, yes)))
	}
	draft, err := build(attributes.with(pkcs11.CKA_TOKEN, no))
	if err != nil {
		return err
	}
	if err := s.keepMade(s.copy(draft, template{}.with(pkcs11.CKA_TOKEN, yes))); err != nil {
		return err
	}
	// At once, or the job's next search would find it.
	if err := s.destroy(draft); err != nil {
		return err
	}
	s.keep(draft)
	return nil
}

func (s *session) keepMade(object pkcs11.ObjectHandle, err error) error {
	if err == nil {
		s.keep(object)
	}
	return err
}
