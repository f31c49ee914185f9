# An overlay adds a ConfigMap named fiber, with LOCATION and INPUT, and the means to reach them.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - shared
  - searchers
