# Prometheus rules, for a scrape job named noroshi.
groups:
  - name: noroshi
    rules:
      - alert: NoroshiDown
        expr: noroshi_up == 0 or up{job="noroshi"} == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} cannot do its job"}
      - alert: NoroshiAlertNotOnAir
        expr: noroshi_fault{fault=~"not on air|unsent alert|not heard.*"}
        labels: {severity: page}
        annotations: {summary: "Residents may not have an alert: {{ $labels.fault }}"}
      - alert: NoroshiQueueStuck
        expr: min_over_time(noroshi_queue_depth[2m]) > 0
        labels: {severity: page}
        annotations: {summary: "The {{ $labels.role }} queue has not emptied for two minutes"}
      - alert: NoroshiSlow
        expr: noroshi_delay_seconds > 30
        labels: {severity: ticket}
        annotations: {summary: "An alert took {{ $value }} s to reach {{ $labels.hop }}"}
      - alert: NoroshiPoorSignal
        expr: noroshi_signal_up == 0 or noroshi_signal_cn_db < 8
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "Check the aerial at {{ $labels.instance }}"}
      - alert: NoroshiRestarting
        expr: increase(noroshi_part_restarts_total[15m]) > 5 or changes(noroshi_start_time_seconds[15m]) > 3
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} {{ $labels.part }} keeps starting again"}
      - alert: NoroshiCertificateEnding
        expr: noroshi_certificate_end_time_seconds - time() < 30 * 86400
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.certificate }} certificate has not been renewed"}
      - alert: NoroshiFault
        expr: noroshi_fault
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.fault }}: see /health at {{ $labels.instance }}"}
