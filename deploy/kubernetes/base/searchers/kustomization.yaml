# One group of replicas. A sharded index has such a group for each shard.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - scaling.yaml
labels:
  - pairs:
      app.kubernetes.io/name: fiber
    includeSelectors: true
