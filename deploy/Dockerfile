# Build from the repository's root: docker build --file deploy/Dockerfile .
FROM python:3.11.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/rampwatch \
    && /opt/rampwatch/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11.11-slim-bookworm
COPY --from=build /opt/rampwatch /opt/rampwatch
# New volumes take their owner from these folders. Prometheus's image runs as the same user, so it can read the token.
RUN install --directory --owner 65534 --group 65534 /var/lib/rampwatch /var/cache/rampwatch /run/rampwatch
USER 65534:65534
ENV PATH=/opt/rampwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/rampwatch \
    RAMPWATCH_CONFIG=/etc/rampwatch/rampwatch.toml
WORKDIR /var/lib/rampwatch
EXPOSE 8750 8751
ENTRYPOINT ["rampwatch"]
CMD ["serve", "--host", "0.0.0.0"]
