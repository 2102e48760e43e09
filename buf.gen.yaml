version: v2
clean: true
plugins:
  - local: [go, tool, protoc-gen-go]
    out: gen
    opt: module=github.com/auditpipe/auditpipe/gen
  - local: [go, tool, protoc-gen-go-grpc]
    out: gen
    opt: module=github.com/auditpipe/auditpipe/gen
