apiVersion: apps/v1
kind: Deployment
metadata:
  name: statecast
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: statecast}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: statecast}
      # A scrape that goes by these has no token. For the streams' gauges, see monitoring/.
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      # Or the service would set STATECAST_* variables of its own in every pod.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: statecast}
      containers:
        - name: statecast
          image: statecast
          args: [serve]
          env:
            - {name: STATECAST_TOKENS_FILE, value: /secrets/tokens}
            - {name: STATECAST_LOG_FORMAT, value: json}
            - {name: STATECAST_STREAM_METRICS, value: "prometheus/*,*"} # followed series come first
            # For JSON and remote write (docs/http.md), uncomment this and both ports named `calls`.
            # - {name: STATECAST_HTTP_LISTEN, value: "0.0.0.0:8080"}
            - name: STATECAST_REDIS
              valueFrom:
                secretKeyRef: {name: statecast, key: redis-url}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 9464}
            # - {name: calls, containerPort: 8080}
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150 # time to compile, on a CPU that the image has no code for
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 3
            timeoutSeconds: 3
          # Not the health check, which fails with the store: a restart would not mend that.
          livenessProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 10
          lifecycle:
            preStop: # the service needs a moment to stop sending connections here
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: secrets
          secret:
            secretName: statecast
            items: [{key: tokens, path: tokens}]
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: statecast
spec:
  selector: {app.kubernetes.io/name: statecast}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 9464, targetPort: http}
    # - {name: calls, port: 8080, targetPort: calls}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: statecast
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: statecast}
