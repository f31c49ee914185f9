# `promtool test rules tests/alerts.yml`: each alert fires on the sick index, and not on the sound one.
rule_files:
  - ../deploy/prometheus/alerts.yml
tests:
  - interval: 1m
    input_series:
      - {series: 'fiber_index_stale{job="sick", index="a"}', values: 1x120}
      - {series: 'fiber_index_stale{job="sound", index="a"}', values: 0x115 1x5}
      - {series: 'fiber_index_missing_shards{job="sick", index="a"}', values: 1x120}
      - {series: 'fiber_index_missing_shards{job="sound", index="a"}', values: 0x120}
      - {series: 'fiber_index_rebuilt_timestamp_seconds{job="sick", index="a"}', values: -110000x120}
      - {series: 'fiber_index_rebuilt_timestamp_seconds{job="sound", index="a"}', values: -80000x120}
      - {series: 'fiber_audit_target_sum{job="sick", index="a", selectivity="1-5%"}', values: 0+9.5x120}
      - {series: 'fiber_audit_recall_sum{job="sick", index="a", selectivity="1-5%"}', values: 0+9x120}
      - {series: 'fiber_audit_recall_count{job="sick", index="a", selectivity="1-5%"}', values: 0+10x120}
      - {series: 'fiber_audit_target_sum{job="sound", index="a", selectivity="1-5%"}', values: 0+9.5x120}
      - {series: 'fiber_audit_recall_sum{job="sound", index="a", selectivity="1-5%"}', values: 0+9.7x120}
      - {series: 'fiber_audit_recall_count{job="sound", index="a", selectivity="1-5%"}', values: 0+10x120}
      - {series: 'fiber_requests_total{job="sick", method="Count", code="OK"}', values: 0+100x120}
      - {series: 'fiber_requests_total{job="sick", method="Count", code="UNAVAILABLE"}', values: 0+5x120}
      - {series: 'fiber_requests_total{job="sound", method="Count", code="INVALID_ARGUMENT"}', values: 0+100x120}
      - {series: 'fiber_requests_total{job="sound", method="Perform", code="UNAVAILABLE"}', values: 0+5x120}
      - {series: 'fiber_writer_segments{job="sick", index="a"}', values: 60x120}
      - {series: 'fiber_writer_segments{job="sound", index="a"}', values: 4x115 60x5}
      - {series: 'fiber_writer_upkeep_failures_total{job="sick", index="a", task="merge"}', values: 0+1x120}
      - {series: 'fiber_writer_upkeep_failures_total{job="sound", index="a", task="prune"}', values: 0x110 1x10}
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="FiberIndexStale", job="sick"}', value: 1}
          - {labels: '{alertname="FiberShardsMissing", job="sick"}', value: 1}
          - {labels: '{alertname="FiberVersionOld", job="sick"}', value: 1}
          - {labels: '{alertname="FiberRecallLow", job="sick"}', value: 1}
          - {labels: '{alertname="FiberErrors", job="sick"}', value: 1}
          - {labels: '{alertname="FiberWriterBehind", job="sick"}', value: 1}
          - {labels: '{alertname="FiberUpkeepFails", job="sick"}', value: 1}
