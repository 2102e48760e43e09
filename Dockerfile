FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETOS TARGETARCH
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags='-s -w' -o /auditpipe ./cmd/auditpipe

# Root certificates, time zones and the binary: no shell, and so no `dev`.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /auditpipe /usr/local/bin/auditpipe
# By number, which Kubernetes needs to tell that it is not root.
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/auditpipe"]
CMD ["run"]
