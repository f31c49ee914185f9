- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: FIBER_SHARDS
    valueFrom:
      fieldRef:
        fieldPath: metadata.labels['fiber-shard']
# The Service lists only ready pods. That is enough, because a pod is ready without its peers.
- op: add
  path: /spec/template/spec/containers/0/args/-
  value: --peers=fiber-searcher-headless:50051
- op: add
  path: /spec/template/spec/containers/0/envFrom/-
  value: {secretRef: {name: fiber-searcher-keys, optional: true}}
