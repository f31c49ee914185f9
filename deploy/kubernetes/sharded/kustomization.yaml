# An index of three shards in an object store. For another number, keep a folder here for each shard, and change the
# three figures at the top of rebuild.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base/shared
  - peers.yaml
  - shard-0
  - shard-1
  - shard-2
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
# The Secrets in these hold keys as variables. Leave them out where the service accounts have cloud identities.
patches:
  - target:
      kind: Deployment
    path: searchers.yaml
  - target:
      kind: CronJob
    path: rebuild.yaml
