# Turns series of your Prometheus into streams. Set its URL and the queries: see docs/prometheus.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: statecast-follower
spec:
  replicas: 1 # it keeps nothing, and catches up after a restart
  selector:
    matchLabels: {app.kubernetes.io/name: statecast-follower}
  template:
    metadata:
      labels: {app.kubernetes.io/name: statecast-follower}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: follower
          image: statecast
          args:
            - follow-prometheus
            - $(PROMETHEUS_URL)
            # Two minutes, because a rate needs two samples and many clusters scrape once a minute.
            - requests=sum by (namespace, job) (rate(http_requests_total[2m]))
            - cpu=sum by (namespace) (rate(container_cpu_usage_seconds_total{container!=""}[2m]))
            - --prefix=prometheus/
            - --quiet
          env:
            - {name: PROMETHEUS_URL, value: "http://prometheus-operated.monitoring:9090"}
            - {name: STATECAST_SERVER, value: "statecast:50051"}
            - name: STATECAST_TOKEN
              valueFrom:
                secretKeyRef: {name: statecast, key: follower-token}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
