package hsm

import "testing"

func FuzzParsers(f *testing.F) {
	request := requestFor(3072, 65537)
	f.Add(request.marshal())
	f.Add([]byte(encodePublic(rsaAlgorithm, []byte{5, 0}, integerSequence(random(64), []byte{3}))))
	f.Add([]byte(encodePublic(ecAlgorithm, curves[P256].oid, append([]byte{4}, random(64)...))))
	f.Add(integerSequence([]byte{1}, []byte{0x80}))
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := parseTransferRequest(b); err == nil {
			_, err = parseTransferRequest(r.marshal())
			ok(t, err)
		}
		if r, err := parseTransferReply(b, request); err == nil {
			_, err = parseTransferReply(r.marshal(), request)
			ok(t, err)
		}
		if half, err := PublicKey(b).parse(); err == nil && !half.kind.isPrivate() {
			t.Errorf("a public key of kind %d", half.kind)
		}
		if raw, valid := rawSignature(b, 32); valid {
			der, err := asn1Signature(raw)
			ok(t, err)
			same(t, "a signature", der, b)
		}
	})
}
