# For amd64 and arm64. With --build-arg EXTRAS= it has no speech, SDR or PostgreSQL, as for a ferry.
FROM debian:bookworm-slim AS build
ARG EXTRAS="postgres sdr speech"
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv ca-certificates
COPY . /src
RUN /src/deploy/make-venv $EXTRAS

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 ca-certificates libasound2 tini \
        fonts-morisawa-bizud-gothic \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --groups audio,dialout,plugdev,video --home-dir /site noroshi \
    && install -d -o noroshi -g noroshi -m 700 /site
COPY --from=build /opt/noroshi /opt/noroshi
ENV PATH=/opt/noroshi/bin:/usr/bin:/bin NUMBA_CACHE_DIR=/tmp/numba
USER 10001
WORKDIR /site
VOLUME /site
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s CMD ["noroshi", "status", "/site"]
ENTRYPOINT ["tini", "--", "noroshi"]
CMD ["run", "--fall-back", "/site"]
