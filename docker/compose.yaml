# export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
# docker compose -f docker/compose.yaml up --build --scale worker=4
name: linsep

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  shm_size: 2gb
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random string}
    RAY_USAGE_STATS_ENABLED: "0"
    RAY_USAGE_STATS_REPORT_URL: disabled

services:
  head:
    <<: *node
    # The job server listens on the container's interface, and is published on loopback only.
    command:
      [start.sh, head, --dashboard-host, 0.0.0.0, --object-store-memory, "1500000000"]
    ports:
      - 127.0.0.1:8265:8265
    healthcheck:
      test: [CMD, ray, health-check, --address, "head:6379"]
      interval: 5s
      timeout: 15s
      retries: 20

  worker:
    <<: *node
    command: [start.sh, worker, "head:6379", --object-store-memory, "1500000000"]
    depends_on:
      head:
        condition: service_healthy
    restart: on-failure
    deploy:
      replicas: 4
