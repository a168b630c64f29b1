package rpc

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/keyplex/keyplex/protocol/blocklist"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/trail"
)

// A route is one path that the front serves. All are known at the start, so no
// caller can add an action to the audit trail or a series to the metrics.
type route struct {
	action trail.Action
	isRPC  bool
	// isSign says that it is one of the signsOfLife.
	isSign bool
	// duration has no series until the route is called.
	duration func() prometheus.Observer
	// method is set for a unary RPC whose service is mounted.
	method *method
}

// auditedAs returns the action of a request. The zero route is that of any unknown path.
func (r route) auditedAs() trail.Action {
	if r.action == "" {
		return unknownAction
	}
	return r.action
}

// observe counts a request that has ended.
func (r route) observe(began time.Time) {
	if r.duration != nil {
		r.duration().Observe(time.Since(began).Seconds())
	}
}

// unknownAction is that of a request for a path that is no route.
const unknownAction trail.Action = "UnknownCall"

// signsOfLife are the calls that take turns in a queue of their own.
var signsOfLife = []string{api.BootServiceHeartbeatProcedure, api.DataSetServiceRenewHoldProcedure}

// blockActions are the actions of the two calls that are no RPCs.
var blockActions = map[blocklist.Operation]trail.Action{blocklist.Encrypt: "Encrypt", blocklist.Decrypt: "Decrypt"}

// Durations returns the histogram of requests by service and method, which all fronts of a node share.
func Durations(registry prometheus.Registerer) *prometheus.HistogramVec {
	durations := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "keyplex_request_duration_seconds", Help: "How long requests took, their wait for a turn included.",
		Buckets: []float64{0.0001, 0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5},
	}, []string{"service", "method"})
	if known, ok := errors.AsType[prometheus.AlreadyRegisteredError](registry.Register(durations)); ok {
		return known.ExistingCollector.(*prometheus.HistogramVec)
	}
	return durations
}

// declareRoutes returns the routes by path. An RPC's action is the name that its .proto file gives it.
func declareRoutes(registry prometheus.Registerer) map[string]route {
	durations := Durations(registry)
	routes := map[string]route{}
	declare := func(path string, action trail.Action, isRPC bool) {
		service, method, _ := strings.Cut(path[1:], "/")
		duration := sync.OnceValue(func() prometheus.Observer { return durations.WithLabelValues(service, method) })
		routes[path] = route{action: action, isRPC: isRPC, isSign: slices.Contains(signsOfLife, path), duration: duration}
	}
	for service := range ownServices {
		for i := range service.Methods().Len() {
			method := service.Methods().Get(i).Name()
			declare(fmt.Sprintf("/%s/%s", service.FullName(), method), trail.Action(method), true)
		}
	}
	for op, action := range blockActions {
		declare(string(op), action, false)
	}
	return routes
}

// ownServices yields the services of Keyplex's .proto files.
func ownServices(yield func(protoreflect.ServiceDescriptor) bool) {
	for file := range protoregistry.GlobalFiles.RangeFiles {
		for i := range file.Services().Len() {
			if strings.HasPrefix(string(file.Package()), "keyplex.") && !yield(file.Services().Get(i)) {
				return
			}
		}
	}
}
