FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p semcast

FROM debian:bookworm-slim
# --build-arg EXTRA=ffmpeg adds what content recognition needs.
ARG EXTRA=
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates $EXTRA \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 244 semcast \
    && install -d -m 700 -o semcast /var/lib/semcast
COPY --from=build /src/target/release/semcast /usr/bin/semcast
USER semcast
ENV SEMCAST_DATA_DIR=/var/lib/semcast
VOLUME /var/lib/semcast
EXPOSE 8244
ENTRYPOINT ["semcast"]
CMD ["serve"]
