# For your Prometheus's configuration. Its operator takes pod-monitor.yaml instead.
scrape_configs:
  - job_name: statecast
    honor_labels: true # a followed series keeps its own labels
    authorization:
      credentials_file: /etc/prometheus/secrets/statecast/scrape-token
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          names: [default] # where statecast runs, so that no other pod is shown the token
    relabel_configs:
      - action: keep
        source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
          - __meta_kubernetes_pod_phase
        regex: statecast;http;Running
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}
      # It keeps the replicas' series apart when the source has an `instance` and a `pod` of its own.
      - {source_labels: [__meta_kubernetes_pod_name], target_label: statecast_replica}
