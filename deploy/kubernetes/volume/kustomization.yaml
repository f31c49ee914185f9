# The input and the index lie on a volume that every node can mount.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - claim.yaml
images:
  - name: fiber
    newName: fiber
    newTag: 0.1.2
configMapGenerator:
  - name: fiber
    literals:
      - INPUT=/data/points.parquet
      - LOCATION=/data/index
patches:
  - path: mounts.yaml
