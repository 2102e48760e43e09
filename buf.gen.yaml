version: v2
clean: true
# go run, unlike go tool, shares compiled packages with a build under GOFLAGS.
plugins:
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: gen
    opt: module=github.com/auditpipe/auditpipe/gen
  - local: [go, run, google.golang.org/grpc/cmd/protoc-gen-go-grpc]
    out: gen
    opt: module=github.com/auditpipe/auditpipe/gen
