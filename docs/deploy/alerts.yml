# Prometheus alert rules for qbound. docs/monitoring.md explains them.
#
# A link's series move between the servers of a cluster, so its rules aggregate
# by link. A report already covers a whole period, so rules on one do not wait.
groups:
  - name: qbound
    rules:
      - alert: QboundObjectiveViolated
        expr: max by (job, link) (qbound_verdict{verdict="violated"}) == 1
        labels:
          severity: critical
        annotations:
          summary: Link {{ $labels.link }} broke its objective in its latest period.
          description: Ask its page what capacity or buffer it needs.

      - alert: QboundHighLoss
        expr: |
          max by (job, link) (
            (qbound_loss_ratio{bound="lower"} and ignoring (bound) qbound_leading_model == 1)
            or qbound_observed_loss_ratio
          ) > 0.01
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} loses {{ $value | humanizePercentage }} of its traffic.
          description: The replay lost this much, or the leading model is proved to.

      - alert: QboundLinkStale
        expr: max by (job, link) (qbound_stale) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} gets no samples.
          description: Its bounds are withdrawn, so its other alerts cannot fire. Check its source.

      - alert: QboundBacklog
        expr: max by (job, link) (qbound_link_backlog_periods) > 2
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} has {{ $value }} periods that wait to be solved.
          description: Its figures lag. Add processors or servers, or lower its --max-cells.

      # The second half finds a target that was qbound within the day, whatever its job's name.
      - alert: QboundNotReady
        expr: qbound_ready == 0 or (up == 0 and last_over_time(qbound_ready[1d]))
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Server {{ $labels.instance }} is down, or cannot store samples.
          description: Check its log, its disk and its connection to NATS.
