# From the repository's root: docker build -f deploy/Dockerfile -t fiber:0.1.2 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/source/target \
    cargo build --release --locked -p fiber-indexer -p fiber-searcher \
    && deploy/image-root target/release /image

FROM scratch AS runtime
COPY --from=build /image/ /
ENV PATH=/usr/local/bin
# A number, since Kubernetes cannot tell from a name that the user is not root.
USER 65532:65532
EXPOSE 50051 9090
# The default of loopback could not be reached from outside the container.
ENV FIBER_LISTEN=0.0.0.0:50051 FIBER_ADMIN_LISTEN=0.0.0.0:9090
CMD ["fiber-searcher", "serve"]
