package gate

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyplex/keyplex/protocol/blocklist"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Meter counts one node's requests. Its labels are the names of our own methods
// and codes, so no caller can add a series.
type Meter struct {
	durations *prometheus.HistogramVec
	refusals  *prometheus.CounterVec
	// A method has no series until it is called.
	byPath map[string]func() prometheus.Observer

	token, accelerator tally
}

type tally struct{ operations, bytes atomic.Uint64 }

// NewMeter returns a meter whose series are in the registry.
func NewMeter(registry prometheus.Registerer) *Meter {
	m := &Meter{
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "keyplex_request_duration_seconds", Help: "How long requests took, their wait for a turn included.",
			Buckets: []float64{0.0001, 0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5},
		}, []string{"service", "method"}),
		refusals: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "keyplex_refusals_total", Help: "Requests that were refused or failed.",
		}, []string{"code"}),
		byPath: map[string]func() prometheus.Observer{},
	}
	registry.MustRegister(m.durations, m.refusals)
	for _, path := range append(slices.Collect(maps.Keys(methods())), string(blocklist.Encrypt), string(blocklist.Decrypt)) {
		service, method, _ := strings.Cut(path[1:], "/")
		m.byPath[path] = sync.OnceValue(func() prometheus.Observer { return m.durations.WithLabelValues(service, method) })
	}
	for provider, t := range map[string]*tally{"token": &m.token, "accelerator": &m.accelerator} {
		counter := func(name, help string, n *atomic.Uint64) prometheus.Collector {
			options := prometheus.CounterOpts{Name: name, Help: help, ConstLabels: prometheus.Labels{"provider": provider}}
			return prometheus.NewCounterFunc(options, func() float64 { return float64(n.Load()) })
		}
		registry.MustRegister(
			counter("keyplex_crypto_operations_total", "Cryptographic operations done for users.", &t.operations),
			counter("keyplex_crypto_bytes_total", "Bytes that those operations took in.", &t.bytes))
	}
	return m
}

// Wrap measures the services.
func (m *Meter) Wrap(services http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		callOf(r.Context()).meter = m
		began := time.Now()
		services.ServeHTTP(w, r)
		if series := m.byPath[r.URL.Path]; series != nil {
			series().Observe(time.Since(began).Seconds())
		}
	})
}

// Work returns what each provider has done since the node started.
func (m *Meter) Work() (token, accelerator *api.Work) { return m.token.work(), m.accelerator.work() }

func (t *tally) work() *api.Work {
	return &api.Work{Operations: t.operations.Load(), Bytes: t.bytes.Load()}
}

// Count notes work that a provider is given for a request. What a node does for
// itself is not counted.
func Count(ctx context.Context, provider api.Provider, operations, bytes int) {
	m := callOf(ctx).meter
	if m == nil {
		return
	}
	t := &m.accelerator
	if provider == api.Provider_PROVIDER_TOKEN {
		t = &m.token
	}
	t.operations.Add(uint64(operations))
	t.bytes.Add(uint64(bytes))
}
