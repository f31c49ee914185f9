# The input and the index lie in an object store.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
images:
  - name: fiber
    newName: fiber
    newTag: 0.1.2
configMapGenerator:
  - name: fiber
    literals:
      - INPUT=s3://your-bucket/points.parquet
      - LOCATION=s3://your-bucket/index
      - AWS_REGION=us-east-1
# The Secrets hold keys as variables. Leave them out where the service accounts have cloud identities.
patches:
  - target:
      kind: Deployment
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/envFrom/-
        value: {secretRef: {name: fiber-searcher-keys, optional: true}}
  - target:
      kind: CronJob
    patch: |-
      - op: add
        path: /spec/jobTemplate/spec/template/spec/initContainers/0/envFrom/-
        value: {secretRef: {name: fiber-indexer-keys, optional: true}}
      - op: add
        path: /spec/jobTemplate/spec/template/spec/containers/0/envFrom/-
        value: {secretRef: {name: fiber-indexer-keys, optional: true}}
