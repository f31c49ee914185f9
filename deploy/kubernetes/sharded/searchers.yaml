- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: FIBER_SHARDS
    valueFrom:
      fieldRef:
        fieldPath: metadata.labels['fiber-shard']
- op: add
  path: /spec/template/spec/containers/0/args/-
  value: --peers=fiber-searcher-peers:50051
- op: add
  path: /spec/template/spec/containers/0/envFrom/-
  value: {secretRef: {name: fiber-searcher-keys, optional: true}}
