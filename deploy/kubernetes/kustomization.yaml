# It needs the secret "statecast": see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statecast.yaml, redis.yaml, follower.yaml]
images:
  - name: statecast
    newName: statecast # where you pushed the image
    newTag: 0.2.0
