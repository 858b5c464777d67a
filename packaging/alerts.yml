# Example Prometheus rules for the metrics of `terrace stats --prometheus`.
groups:
  - name: terrace
    rules:
      - alert: TerraceDamaged
        expr: terrace_state{state="damaged"} == 1
        labels: {severity: critical}
        annotations: {summary: "Data in {{ $labels.mountpoint }} cannot be read: run terrace status"}
      - alert: TerraceDegraded
        expr: terrace_state{state="degraded"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.mountpoint }} is degraded: run terrace status"}
      - alert: TerraceDiskErrors
        expr: increase(terrace_disk_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.path }} has new {{ $labels.kind }} errors"}
      - alert: TerraceDriveFailing
        expr: terrace_drive_warning == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.model }} {{ $labels.serial }} may fail soon: run terrace status"}
      - alert: TerraceNearlyFull
        expr: terrace_available_bytes < 0.05 * terrace_size_bytes
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.mountpoint }} has under 5% free"}
      - alert: TerraceQuotaNearlyFull
        expr: >
          terrace_quota_used_bytes >= 0.9 * terrace_quota_size_bytes
          or terrace_quota_used_files >= 0.9 * terrace_quota_files
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.path }} in {{ $labels.mountpoint }} has under 10% of its quota left"}
      - alert: TerraceScrubOverdue
        expr: time() - terrace_last_scrub_timestamp_seconds > 45 * 86400
        for: 1d
        labels: {severity: info}
        annotations: {summary: "{{ $labels.mountpoint }} has not been scrubbed in the last 45 days"}
      - alert: TerraceNotReporting
        expr: absent(terrace_state)
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "No pool reports: is it mounted?"}
