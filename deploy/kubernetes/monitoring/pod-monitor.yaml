# The job of scrape.yml, for the Prometheus Operator. Add any label that your Prometheus selects by.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: statecast
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: statecast}
  jobLabel: app.kubernetes.io/name
  podMetricsEndpoints:
    - port: http
      honorLabels: true
      authorization:
        credentials: {name: statecast, key: scrape-token}
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_name], targetLabel: statecast_replica}
