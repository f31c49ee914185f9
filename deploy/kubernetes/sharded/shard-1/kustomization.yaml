apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base/searchers
nameSuffix: "-1"
labels:
  - pairs:
      fiber-shard: "1"
    includeSelectors: true
