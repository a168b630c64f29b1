// Package keyplexv1 is Keyplex's API: messages, and clients and handlers for
// Connect, gRPC and gRPC-Web. Most programs are better served by the SDK,
// package github.com/keyplex/keyplex/clients/keyplex, which adds failover and
// the access methods.
package keyplexv1

// RequestIDHeader carries a random string of up to 64 bytes. A change that is
// sent again with the same one within five minutes, to any node, is made once
// and gets the first reply.
const RequestIDHeader = "Keyplex-Request-Id"

// RepeatedHeader says, with any value, that an earlier attempt under the same
// request ID may still be on its way. A refusal is then final for both.
const RepeatedHeader = "Keyplex-Repeated"

// EndpointsHeader is in replies to users. It lists the nodes as host:port,
// joined by commas.
const EndpointsHeader = "Keyplex-Endpoints"

// MaxDigests is how many digests one call signs or verifies.
const MaxDigests = 4096
