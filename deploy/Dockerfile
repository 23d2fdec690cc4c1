# Every role of a site, for amd64 and arm64. From the project's root:
#   docker build -f deploy/Dockerfile -t gridflock:local .
ARG BASE=docker.io/library/python:3.12-slim-bookworm

FROM ${BASE} AS build
COPY pyproject.toml README.md LICENSE /src/
COPY gridflock /src/gridflock
# The image has no compiler, so wheels come first. Then drop pip and the libraries' own tests.
RUN python3 -m venv /opt/gridflock \
    && /opt/gridflock/bin/pip install --no-cache-dir --prefer-binary /src \
    && /opt/gridflock/bin/pip uninstall --yes pip \
    && find /opt/gridflock -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=build /opt/gridflock /opt/gridflock
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/gridflock gridflock
ENV PATH=/opt/gridflock/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    GRIDFLOCK_HEALTH_FILE=/tmp/health
USER 10001:10001
WORKDIR /var/lib/gridflock
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["gridflock", "health"]
ENTRYPOINT ["gridflock"]
CMD ["--help"]
