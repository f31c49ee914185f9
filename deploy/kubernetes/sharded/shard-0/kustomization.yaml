apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base/searchers
nameSuffix: "-0"
labels:
  - pairs:
      fiber-shard: "0"
    includeSelectors: true
