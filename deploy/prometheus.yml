global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: statecast
    honor_labels: true # a followed series keeps its own labels
    authorization: {credentials_file: scrape-token} # docker-compose.yml writes it
    static_configs:
      - targets: ["statecast:9464"]
