# Prometheus alerts for the metrics that galloper-metrics@NAME.timer writes. List this file under
# rule_files in prometheus.yml.
groups:
  - name: galloper
    rules:
      - alert: GalloperFailed
        expr: galloper_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pool }} cannot read some data, or cannot write; see galloper status"

      - alert: GalloperUnprotected
        expr: galloper_tolerance == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pool }} may lose data with the next backend; see galloper status"

      - alert: GalloperDegraded
        expr: galloper_state{state="healthy"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} lacks some of its protection; see galloper status"

      - alert: GalloperFilesLostBytes
        expr: galloper_lost_files > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} has files that lost bytes; restore them, then run galloper clear"

      # From the count and not its rise, so that it lasts until someone has looked.
      - alert: GalloperBackendErrors
        expr: galloper_backend_checksum_errors_total + galloper_backend_io_errors_total > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} of {{ $labels.pool }} had errors; see to it, then run galloper clear"

      - alert: GalloperIndexDisk
        expr: galloper_index_errors_total + galloper_index_memory_bytes > 0
        labels: {severity: warning}
        annotations:
          summary: "the disk under the index_dir of {{ $labels.pool }} is failing or full; see galloper status"

      - alert: GalloperLowSpace
        expr: galloper_low_space == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} is running out of room; see galloper status"

      # Drop this one for a pool that is mounted read-only on purpose.
      - alert: GalloperReadOnly
        expr: galloper_read_only == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} is read-only; see galloper status"

      # Twice the default scrub_every.
      - alert: GalloperScrubOverdue
        expr: time() - galloper_last_scrub_timestamp_seconds > 60 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} has had no scrub for 60 days; run galloper scrub"

      # The timer removes its file when it cannot tell, so that old figures are not taken for health.
      - alert: GalloperMetricsGone
        expr: max_over_time(galloper_tolerance[1d]) unless galloper_tolerance
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} no longer reports; see galloper status"

      - alert: GalloperMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~".*galloper.*"} > 900
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} is not being written; see systemctl list-timers"
