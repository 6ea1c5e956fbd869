version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gochecknoglobals
    - gochecknoinits
    - gocritic
    - gocyclo
    - gosec
    - intrange
    - lll
    - misspell
    - modernize
    - nilerr
    - noctx
    - nolintlint
    - revive
    - testifylint
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    gocyclo:
      min-complexity: 25
    gosec:
      excludes:
        - G115 # conversions of sizes and times that are bounded where they are read
        - G404 # math/rand is used only where nothing is secret
        - G304 # reading the files that the admin names is the job
    lll:
      line-length: 140
    misspell:
      locale: UK
      mode: restricted
      ignore-rules: [authorization, color, center]
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [gosec]
formatters:
  enable: [gofmt, goimports, gci]
  settings:
    gci:
      sections: [standard, default, localmodule]
    goimports:
      local-prefixes: [github.com/catalyst]
issues:
  max-same-issues: 0
  max-issues-per-linter: 0
