# docker compose up: gRPC on 127.0.0.1:50051, Prometheus on :9090, Alertmanager on :9093 and Grafana
# on :3000. With --profile demo, made-up streams feed them.
name: statecast

services:
  statecast:
    build: .
    command: [serve]
    environment:
      STATECAST_REDIS: redis://redis:6379
      STATECAST_STREAM_METRICS: "prometheus/*,*" # followed series come first
      # The ports below are on loopback. Set STATECAST_TOKENS before you publish them further.
      STATECAST_ALLOW_UNAUTHENTICATED: "true"
      STATECAST_TOKENS: ${STATECAST_TOKENS:-}
      # For JSON and remote write (docs/http.md), uncomment this and its port.
      # STATECAST_HTTP_LISTEN: 0.0.0.0:8080
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
      # - 127.0.0.1:8080:8080
    depends_on:
      redis:
        condition: service_healthy
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    restart: unless-stopped

  follower:
    build: .
    # Your queries go here: see docs/prometheus.md.
    command:
      - follow-prometheus
      - ${PROMETHEUS_URL:-http://prometheus:9090}
      - targets_up=avg by (job) (up)
      - requests=sum by (job) (rate(http_requests_total[2m]))
      - --prefix=prometheus/
      - --quiet
    environment:
      STATECAST_SERVER: statecast:50051
      STATECAST_TOKEN: ${STATECAST_TOKEN:-}
    depends_on:
      statecast:
        condition: service_healthy
      prometheus:
        condition: service_started
    healthcheck:
      disable: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    # A tick is on disk before it is answered, and a full Redis refuses ticks but drops no stream.
    command: [redis-server, --appendonly, "yes", --appendfsync, always,
              --maxmemory, "${REDIS_MAXMEMORY:-2gb}", --maxmemory-policy, noeviction]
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
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    configs:
      - {source: scrape-token, target: /etc/prometheus/scrape-token}
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./deploy/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports:
      - 127.0.0.1:9093:9093
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      # Anyone on this host may look. There is no account, so nobody can change anything.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    restart: unless-stopped

  demo:
    profiles: [demo]
    build: .
    entrypoint: [python, /demo_feed.py, "statecast:50051"]
    environment:
      STATECAST_TOKEN: ${STATECAST_TOKEN:-}
    volumes:
      - ./deploy/demo_feed.py:/demo_feed.py:ro
    depends_on:
      statecast:
        condition: service_healthy
    healthcheck:
      disable: true
    init: true
    read_only: true
    cap_drop: [ALL]

configs:
  scrape-token: # a server that has no tokens ignores it
    content: ${STATECAST_SCRAPE_TOKEN:-${STATECAST_TOKEN:-none}}

volumes:
  alertmanager:
  redis:
  prometheus:
