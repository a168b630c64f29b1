version: v2
plugins:
  - local: .bin/protoc-gen-go
    out: .
    opt: module=github.com/keyplex/keyplex
  - local: .bin/protoc-gen-connect-go
    out: .
    opt: [module=github.com/keyplex/keyplex, simple, package_suffix]
