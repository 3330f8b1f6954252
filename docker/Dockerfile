# Build from the top of the repository: docker build -f docker/Dockerfile -t linsep:0.1.0 .
FROM python:3.11-slim-bookworm

# KubeRay's health probes may call wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

# Every node of a cluster must have the same Ray. Tokens need 2.52 or later.
ARG RAY_VERSION=2.61.0
COPY . /src
RUN pip install --no-cache-dir "/src[jobs,excel,parquet]" "ray==${RAY_VERSION}" \
    && install -m 755 /src/docker/start.sh /usr/local/bin/start.sh \
    && rm -rf /src \
    && useradd --create-home --uid 1000 linsep

ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled

USER 1000
WORKDIR /home/linsep
# KubeRay runs `ray start` itself, so the file that stops Ray's cloud probe is in the image too.
RUN echo '{}' >ray_bootstrap_config.yaml

CMD ["start.sh", "head"]
