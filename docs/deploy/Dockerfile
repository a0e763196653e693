# From the top of the repository:
#
#   docker build -f docs/deploy/Dockerfile -t qbound .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
      go build -trimpath -ldflags="-s -w -X main.release=$VERSION" -o /image/qbound ./cmd/qbound \
    && mkdir -p /state/data /state/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /usr/local/go/lib/time/zoneinfo.zip /
COPY --from=build --chown=65532:65532 /state/ /
COPY --from=build /image/qbound /
ENV ZONEINFO=/zoneinfo.zip
USER 65532:65532
VOLUME /data
EXPOSE 7433 7434
ENTRYPOINT ["/qbound"]
# These addresses are beyond loopback, so the server starts only once it is given
# TLS and authentication, or QBOUND_INSECURE=true.
CMD ["serve", "--data", "/data", "--listen", ":7433", "--http", ":7434"]
