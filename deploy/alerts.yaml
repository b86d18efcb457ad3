# Prometheus rules: name this file in `rule_files`. docs/monitoring.md explains the metrics.

groups:
  - name: ogc-facade
    rules:
      - alert: FacadeAbsent
        expr: absent(facade_backend_state)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No facade answers Prometheus.

      - alert: FacadeRequestsFail
        expr: |
          sum by (job) (rate(facade_requests_total{status=~"5..", route!~"/health/.*|/metrics"}[5m]))
            / sum by (job) (rate(facade_requests_total{route!~"/health/.*|/metrics"}[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: More than 5% of the requests to {{ $labels.job }} fail.

      # By the average, as the circuit closes for a while whenever the capabilities can be read.
      - alert: FacadeBackendDown
        expr: |
          max by (job, backend) (avg_over_time(facade_backend_circuit_open[5m])) > 0.5
            or max by (job, backend) (facade_backend_state{state="missing"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Backend {{ $labels.backend }} does not answer.

      - alert: FacadeBackendDegraded
        expr: max by (job, backend) (facade_backend_state{state=~"stale|throttled|failing"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Backend {{ $labels.backend }} is stale, throttled or failing.

      - alert: FacadeStoreDegraded
        expr: min by (job, store) (facade_store_state{state="up"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.store }} store is slow, read-only or down, so the backends draw more.

      - alert: FacadeQueueRefuses
        expr: sum by (job, queue, backend) (rate(facade_queue_refusals_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            The {{ $labels.queue }} queue{{ with $labels.backend }} of {{ . }}{{ end }}
            turns requests away.
