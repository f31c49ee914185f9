# As `bucket`, with a service that takes writes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../bucket
  - writer.yaml
images:
  - name: fiber
    newName: fiber
    newTag: 0.1.2
