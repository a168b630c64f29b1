package gate

import (
	"time"

	"github.com/keyplex/keyplex/daemon/internal/fair"
)

// NewQueue returns the queue in which the users' requests of every front take turns.
// docs/limits.md has its bounds.
func NewQueue() *fair.Queue {
	return &fair.Queue{Of: "requests", Slots: 256, PerUser: 192, Waiting: 2048, Patience: time.Second}
}

// NewSignQueue returns the queue for the requests that call [Gate.ShowLife]. They spend their
// time waiting for one another, and thousands of them must neither crowd out work nor wait behind it.
func NewSignQueue() *fair.Queue {
	return &fair.Queue{Of: "heartbeats and renewals", Slots: 1536, PerUser: 1152, Waiting: 128, Patience: time.Second}
}
