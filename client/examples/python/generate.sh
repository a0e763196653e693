#!/bin/sh
# Generates LinkService's stubs in ./qbound. Arguments go to protoc.
set -eu
cd "$(dirname "$0")"
"${PYTHON:-python3}" -m grpc_tools.protoc -I ../../../proto --python_out=. --grpc_python_out=. "$@" \
  qbound/v1/link.proto qbound/v1/distribution.proto qbound/v1/report.proto \
  qbound/v1/samples.proto qbound/v1/settings.proto qbound/v1/size.proto
