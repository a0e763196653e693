#!/bin/sh
# Generates the stubs in ./qbound. Arguments go to protoc.
set -eu
cd "$(dirname "$0")"
"${PYTHON:-python3}" -m grpc_tools.protoc -I ../../../proto --python_out=. --grpc_python_out=. "$@" \
  ../../../proto/qbound/v1/*.proto
