# README.md says what the targets do.

BIN := $(CURDIR)/.bin
export RAPID_SEED ?= 1

.PHONY: build demo test lint generate bench faults etcd

build:
	@.tools/packages run
	go build -o "$(BIN)/" ./daemon/cmd/... ./clients/cmd/... ./bench/cmd/...

# The file's name goes by the environment, where no shell reads it.
demo: export DEMO_FILE = $(value FILE)
demo: build
	@PATH="$(BIN):$$PATH" .tools/demo

# Most tests wait on other processes, so more of them run than there are cores.
test: etcd
	@.tools/packages test
	KEYPLEX_ETCD="$${KEYPLEX_ETCD:-$(BIN)/etcd}" go test -race -p 2 -parallel 4 -timeout 20m ./...
	go test -tags purego ./accel/...

etcd:
	@.tools/packages etcd "$(BIN)"

bench: build etcd
	"$(BIN)/keyplex-bench" xts
	"$(BIN)/keyplex-bench" dataset
	"$(BIN)/keyplex-bench" cluster

faults: build
	"$(BIN)/keyplex-bench" faults

lint:
	@.tools/packages run
	go -C .tools/lint build -o "$(BIN)/" tool
	go build ./...
	go vet ./...
	CGO_ENABLED=0 GOARCH=arm64 go build ./clients/...
	CGO_ENABLED=0 GOARCH=s390x go build ./clients/...
	"$(BIN)/golangci-lint" run ./...
	cd accel/_asm && "$(BIN)/golangci-lint" run ./...

generate:
	go -C .tools/buf build -o "$(BIN)/" tool
	go -C .tools/proto build -o "$(BIN)/" tool
	"$(BIN)/buf" lint --config .tools/buf.yaml
	"$(BIN)/buf" generate --config .tools/buf.yaml --template .tools/buf.gen.yaml
	go generate ./...
	go mod tidy
