version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    # Which folder may import which: see docs/architecture.md.
    depguard:
      rules:
        accel:
          list-mode: lax
          files: ["${base-path}/accel/**"]
          allow: [github.com/keyplex/keyplex/accel]
          deny: [{ pkg: github.com/keyplex/keyplex, desc: accel stands alone }]
        protocol:
          list-mode: lax
          files: ["${base-path}/protocol/**"]
          allow: [github.com/keyplex/keyplex/protocol]
          deny: [{ pkg: github.com/keyplex/keyplex, desc: protocol stands alone }]
        cluster:
          list-mode: lax
          files: ["${base-path}/cluster/**"]
          allow: [github.com/keyplex/keyplex/cluster]
          deny: [{ pkg: github.com/keyplex/keyplex, desc: cluster stands alone }]
        hsm:
          list-mode: lax
          files: ["${base-path}/hsm/**"]
          allow: [github.com/keyplex/keyplex/hsm, github.com/keyplex/keyplex/accel]
          deny: [{ pkg: github.com/keyplex/keyplex, desc: hsm may import only accel }]
        daemon:
          files: ["${base-path}/daemon/**"]
          deny:
            - { pkg: github.com/keyplex/keyplex/clients, desc: the daemon knows no client }
            - { pkg: github.com/keyplex/keyplex/bench, desc: nothing imports bench }
        clients:
          list-mode: lax
          files: ["${base-path}/clients/**"]
          allow:
            - github.com/keyplex/keyplex/clients
            - github.com/keyplex/keyplex/protocol
            - github.com/keyplex/keyplex/accel
          deny: [{ pkg: github.com/keyplex/keyplex, desc: clients may import only protocol and accel }]
        token:
          files: ["$all", "!${base-path}/hsm/**"]
          deny:
            - { pkg: github.com/miekg/pkcs11, desc: only hsm talks to the token }
            - { pkg: github.com/ThalesGroup/crypto11, desc: only hsm talks to the token }
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofumpt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/keyplex/keyplex]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
