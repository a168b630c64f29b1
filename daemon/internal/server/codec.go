package server

import "google.golang.org/protobuf/proto"

// knownFields is Connect's binary codec, but drops the fields that this version
// does not know. Nothing bounds those, and parts of requests are stored.
type knownFields struct{}

func (knownFields) Name() string { return "proto" }

func (c knownFields) Marshal(message any) ([]byte, error) { return c.MarshalAppend(nil, message) }

func (knownFields) MarshalAppend(b []byte, message any) ([]byte, error) {
	return proto.MarshalOptions{}.MarshalAppend(b, message.(proto.Message))
}

func (knownFields) Unmarshal(b []byte, message any) error {
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(b, message.(proto.Message))
}
