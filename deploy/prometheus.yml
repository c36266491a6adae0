global:
  scrape_interval: 5s
  evaluation_interval: 15s

scrape_configs:
  - job_name: statecast
    static_configs:
      - targets: ["statecast:9464"]
