# docker compose up: gRPC on 127.0.0.1:50051, and Prometheus on http://127.0.0.1:9090.
name: statecast

services:
  statecast:
    build: .
    command: [serve]
    environment:
      STATECAST_REDIS: redis://redis:6379
      # The ports below are on loopback. Set STATECAST_TOKENS before you publish them further.
      STATECAST_ALLOW_UNAUTHENTICATED: "true"
      STATECAST_TOKENS: ${STATECAST_TOKENS:-}
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    depends_on:
      redis:
        condition: service_healthy
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    # A tick is on disk before it is answered, and a full Redis refuses ticks but drops no stream.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 5m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.4
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

volumes:
  redis:
  prometheus:
