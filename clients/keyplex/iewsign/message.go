package iewsign

import (
	"fmt"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Message is a warning or an error, under IBM's ID and in Keyplex's words.
type Message struct {
	ID   string `json:"id"`
	Text string `json:"text"`
	// Remedy is the next step, if there is one.
	Remedy string `json:"remedy,omitempty"`
}

func (m Message) Error() string { return m.ID + " " + m.Text }

// ReturnCode returns the 4, 8 or 12 that the last letter of the ID stands for.
func (m Message) ReturnCode() int { return map[byte]int{'W': 4, 'E': 8, 'S': 12}[m.ID[len(m.ID)-1]] }

func say(id, format string, args ...any) Message {
	return Message{ID: id, Text: fmt.Sprintf(format, args...)}
}

func (m Message) try(format string, args ...any) Message {
	m.Remedy = fmt.Sprintf(format, args...)
	return m
}

// because returns a message that ends with the cause of err, and has its remedy.
func because(id string, err error, format string, args ...any) Message {
	refusal, ok := codes.From(err)
	if !ok {
		refusal = &codes.Error{Cause: err.Error()}
	}
	return Message{id, fmt.Sprintf(format, args...) + ": " + refusal.Cause + ".", refusal.Remedy}
}

func (r *Result) add(m Message) {
	r.Messages, r.ReturnCode = append(r.Messages, m), max(r.ReturnCode, m.ReturnCode())
}

// count adds a warning or an error, and fails when that reaches its limit.
func (r *run) count(m Message) error {
	if r.add(m); m.ReturnCode() > 4 {
		return r.countError()
	}
	if r.warnings++; r.warnings >= r.parameters.rc4Limit {
		return say("IEW6014E", "The limit on warnings, RC4LIM=%d, is reached.", r.warnings).try("mend their causes, or raise the limit")
	}
	return nil
}

func (r *run) countError() error {
	if r.errors++; r.errors >= r.parameters.rc8Limit {
		return say("IEW6015E", "The limit on errors, RC8LIM=%d, is reached.", r.errors).try("mend their causes, or raise the limit")
	}
	return nil
}
