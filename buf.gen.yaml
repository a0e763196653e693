version: v2
plugins:
  - local: [go, tool, -modfile=tools/gen.mod, protoc-gen-go]
    out: .
    opt: module=github.com/qbound/qbound
  - local: [go, tool, -modfile=tools/gen.mod, protoc-gen-go-grpc]
    out: .
    opt: module=github.com/qbound/qbound
