apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base/searchers
nameSuffix: "-2"
labels:
  - pairs:
      fiber-shard: "2"
    includeSelectors: true
