# What an index has once, however many groups of searchers serve it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - accounts.yaml
  - services.yaml
  - rebuild.yaml
labels:
  - pairs:
      app.kubernetes.io/name: fiber
    includeSelectors: true
