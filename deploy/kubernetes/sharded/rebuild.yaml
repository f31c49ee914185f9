# Each pod of an Indexed Job builds one shard and then tries to publish. The last to finish finds them all.
- op: add
  path: /spec/jobTemplate/spec/completions
  value: 3
- op: add
  path: /spec/jobTemplate/spec/parallelism
  value: 3
- op: add
  path: /spec/jobTemplate/spec/template/spec/initContainers/0/args/-
  value: --shard=$(JOB_COMPLETION_INDEX)/3
- op: add
  path: /spec/jobTemplate/spec/completionMode
  value: Indexed
- op: move
  from: /spec/jobTemplate/spec/backoffLimit
  path: /spec/jobTemplate/spec/backoffLimitPerIndex
# All pods of one Job, retries included, share a version name, and no two Jobs do.
- op: add
  path: /spec/jobTemplate/spec/template/spec/initContainers/0/env
  value:
    - name: JOB_NAME
      valueFrom:
        fieldRef:
          fieldPath: metadata.labels['batch.kubernetes.io/job-name']
    - name: JOB_UID
      valueFrom:
        fieldRef:
          fieldPath: metadata.labels['batch.kubernetes.io/controller-uid']
    - name: FIBER_INDEX_VERSION
      value: $(JOB_NAME)-$(JOB_UID)
- op: add
  path: /spec/jobTemplate/spec/template/spec/initContainers/0/envFrom/-
  value: {secretRef: {name: fiber-indexer-keys, optional: true}}
- op: add
  path: /spec/jobTemplate/spec/template/spec/containers/0/envFrom/-
  value: {secretRef: {name: fiber-indexer-keys, optional: true}}
# Publishing verifies one shard at a time, so it fits where a build does.
- op: copy
  from: /spec/jobTemplate/spec/template/spec/initContainers/0
  path: /spec/jobTemplate/spec/template/spec/initContainers/1
- op: replace
  path: /spec/jobTemplate/spec/template/spec/initContainers/1/name
  value: publish
- op: replace
  path: /spec/jobTemplate/spec/template/spec/initContainers/1/args
  value: [publish, $(LOCATION), --if-complete, --check, --log-format=json]
