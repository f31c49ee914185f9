# Alerts on searchers and writers. Load this file through `rule_files`, or as the `spec` of a PrometheusRule.
groups:
  - name: fiber
    rules:
      - alert: FiberIndexStale
        expr: fiber_index_stale == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} does not serve the published version of {{ $labels.index }}. Its log says why.'

      - alert: FiberShardsMissing
        expr: max by (job, index) (fiber_index_missing_shards) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'No searcher that answers holds some shard of {{ $labels.index }}, so searches fail.'

      # For a nightly build, with some hours to spare. Updates and compactions do not count as builds.
      - alert: FiberVersionOld
        expr: time() - min by (job, index) (fiber_index_rebuilt_timestamp_seconds) > 30 * 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'The last build of {{ $labels.index }} is over 30 hours old. See whether the rebuild runs and passes its checks.'

      # The mean of a few audits scatters widely, so it takes a hundred.
      - alert: FiberRecallLow
        expr: |
          (
            sum by (job, index, selectivity) (increase(fiber_audit_target_sum[6h]))
            - sum by (job, index, selectivity) (increase(fiber_audit_recall_sum[6h]))
          )
          / (sum by (job, index, selectivity) (increase(fiber_audit_recall_count[6h])) >= 100) > 0.02
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: 'Recall on {{ $labels.index }} is under its target at selectivity {{ $labels.selectivity }}. Run eval --report.'

      # Upserts are refused at --max-segments, which is 128 by default. Searches slow down long before.
      - alert: FiberWriterBehind
        expr: max by (job, index) (fiber_writer_segments) > 32
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'Merges of {{ $labels.index }} do not keep up with its writes. Give the writer more cores, or write less.'

      - alert: FiberUpkeepFails
        expr: sum by (job, index, task) (increase(fiber_writer_upkeep_failures_total[15m])) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: 'The writer cannot {{ $labels.task }} {{ $labels.index }}. Its log says why.'

      # A bad request is the caller's fault, and calls between peers show in the calls that they serve.
      - alert: FiberErrors
        expr: |
          sum by (job) (rate(fiber_requests_total{method!~"Holdings|Perform|Load", code=~"UNAVAILABLE|INTERNAL|RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED"}[5m]))
          / sum by (job) (rate(fiber_requests_total{method!~"Holdings|Perform|Load"}[5m])) > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Over 1% of calls fail. fiber_requests_total has their codes.
