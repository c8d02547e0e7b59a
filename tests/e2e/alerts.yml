# For promtool: a pool that is well raises nothing, and each fault raises its alert, in its time.
rule_files: [../../conf/galloper-alerts.yml]
evaluation_interval: 1m
tests:
  - name: well
    interval: 1m
    input_series:
      - {series: 'galloper_state{pool="p",state="healthy"}', values: 1x30}
      - {series: 'galloper_state{pool="p",state="failed"}', values: 0x30}
      - {series: 'galloper_tolerance{pool="p"}', values: 1x30}
      - {series: 'galloper_lost_files{pool="p"}', values: 0x30}
      - {series: 'galloper_index_errors_total{pool="p"}', values: 0x30}
      - {series: 'galloper_index_memory_bytes{pool="p"}', values: 0x30}
      - {series: 'galloper_low_space{pool="p"}', values: 0x30}
      - {series: 'galloper_read_only{pool="p"}', values: 0x30}
      - {series: 'galloper_last_scrub_timestamp_seconds{pool="p"}', values: 0x30}
      - {series: 'galloper_backend_checksum_errors_total{pool="p",backend="a"}', values: 0x30}
      - {series: 'galloper_backend_io_errors_total{pool="p",backend="a"}', values: 0x30}
      - {series: 'node_textfile_mtime_seconds{file="galloper-p.prom"}', values: 0+60x30}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS[30m])', eval_time: 30m, exp_samples: []}

  - name: unwell
    interval: 1m
    input_series:
      - {series: 'galloper_state{pool="p",state="healthy"}', values: 0x30}
      - {series: 'galloper_state{pool="p",state="failed"}', values: 1x30}
      - {series: 'galloper_tolerance{pool="p"}', values: 0x30}
      - {series: 'galloper_tolerance{pool="gone"}', values: 1 1 stale}
      - {series: 'galloper_lost_files{pool="p"}', values: 2x30}
      - {series: 'galloper_index_errors_total{pool="p"}', values: 0x9 1x20}
      - {series: 'galloper_index_memory_bytes{pool="p"}', values: 0x30}
      - {series: 'galloper_low_space{pool="p"}', values: 1x30}
      - {series: 'galloper_read_only{pool="p"}', values: 1x30}
      - {series: 'galloper_last_scrub_timestamp_seconds{pool="p"}', values: -6000000+0x30}
      - {series: 'galloper_backend_checksum_errors_total{pool="p",backend="a"}', values: 3x30}
      - {series: 'galloper_backend_io_errors_total{pool="p",backend="a"}', values: 0x30}
      - {series: 'galloper_backend_checksum_errors_total{pool="p",backend="b"}', values: 0x30}
      - {series: 'galloper_backend_io_errors_total{pool="p",backend="b"}', values: 1x30}
      - {series: 'node_textfile_mtime_seconds{file="galloper-p.prom"}', values: 0x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="GalloperFailed"}', value: 1}
          - {labels: '{alertname="GalloperFilesLostBytes"}', value: 1}
          - {labels: '{alertname="GalloperBackendErrors"}', value: 2}
          - {labels: '{alertname="GalloperScrubOverdue"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="GalloperFailed"}', value: 1}
          - {labels: '{alertname="GalloperUnprotected"}', value: 1}
          - {labels: '{alertname="GalloperDegraded"}', value: 1}
          - {labels: '{alertname="GalloperFilesLostBytes"}', value: 1}
          - {labels: '{alertname="GalloperBackendErrors"}', value: 2}
          - {labels: '{alertname="GalloperIndexDisk"}', value: 1}
          - {labels: '{alertname="GalloperLowSpace"}', value: 1}
          - {labels: '{alertname="GalloperReadOnly"}', value: 1}
          - {labels: '{alertname="GalloperScrubOverdue"}', value: 1}
          - {labels: '{alertname="GalloperMetricsGone"}', value: 1}
          - {labels: '{alertname="GalloperMetricsStale"}', value: 1}
