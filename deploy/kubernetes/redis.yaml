# One Redis, with each tick on disk before it is answered. To use another, drop this file.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: statecast-redis
spec:
  serviceName: statecast-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: statecast-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: statecast-redis}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.4-alpine
          # Half of the memory limit, which leaves room to rewrite the append-only file.
          args: [redis-server, --requirepass, $(REDISCLI_AUTH), --appendonly, "yes",
                 --appendfsync, always, --maxmemory, 2gb, --maxmemory-policy, noeviction]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: statecast, key: redis-password}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, -c, redis-cli ping | grep -q PONG]}
            periodSeconds: 3
          livenessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: statecast-redis
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: statecast-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: statecast-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: statecast-redis}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: statecast}
      ports:
        - {port: 6379}
