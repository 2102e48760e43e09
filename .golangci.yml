version: "2"

run:
  build-tags: [servers, release]

linters:
  default: standard
  enable:
    - bodyclose # an unclosed response leaks its connection
    - durationcheck
    - errorlint # errors are told apart by type, through any wrapping
    - gochecknoinits
    - godox # no unfinished work in comments
    - nilerr # a swallowed error loses events
    - nolintlint
    - unconvert
    - usestdlibvars
  settings:
    errorlint:
      errorf: false # %v is how a cause is kept out of the chain on purpose
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [bodyclose]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
