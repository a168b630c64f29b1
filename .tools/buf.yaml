version: v2
modules:
  - path: protocol/proto
  - path: daemon/internal/proto
lint:
  use: [STANDARD]
