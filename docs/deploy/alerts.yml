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

      # A full count of the device's drops outranks the replay and the model.
      - alert: QboundHighLoss
        expr: |
          max by (job, link) (qbound_device_loss_ratio) > 0.01
          or (
            max by (job, link) (
              (qbound_loss_ratio{bound="lower"} and ignoring (bound) qbound_leading_model == 1)
              or qbound_observed_loss_ratio
            ) > 0.01
            unless on (job, link) (
              qbound_device_loss_ratio unless ignoring (kind) qbound_note{kind=~"partial_drops|capacity_exceeded"} == 1
            )
          )
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} loses {{ $value | humanizePercentage }} of its traffic.
          description: The device counted this much, the replay lost it, or the leading model is proved to.

      - alert: QboundObjectiveUnproven
        expr: max by (job, link) (qbound_evidence{evidence="insufficient"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} may be breaking its objective unseen.
          description: Its samples show too little to say. Its page says what would settle it.

      # The next three need --headroom. Each link below 1.2 gets at most one of them, and
      # none while it is violated. Where the slots suffice, the proven headroom is the true one.
      - record: job_link:qbound_headroom_at_most:max
        expr: |
          max by (job, link) (
            qbound_headroom_ceiling_ratio
            or (qbound_headroom_ratio >= 1 and qbound_slots_suffice == 1)
          )

      - alert: QboundLowHeadroom
        expr: |
          job_link:qbound_headroom_at_most:max < 1.2
          unless on (job, link) qbound_verdict{verdict="violated"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} can take at most {{ $value | printf "%.2f" }} times its traffic.
          description: Ask its page what capacity or buffer it needs.

      - alert: QboundLowEstimatedHeadroom
        expr: |
          max by (job, link) (qbound_estimated_headroom_ratio) < 1.2
          unless job_link:qbound_headroom_at_most:max < 1.2
          unless on (job, link) qbound_verdict{verdict="violated"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: Link {{ $labels.link }} can take an estimated {{ $value | printf "%.2f" }} times its traffic.
          description: This is an estimate, and no bound.

      - alert: QboundHeadroomUnproven
        expr: |
          max by (job, link) (qbound_headroom_ratio) < 1.2
          unless job_link:qbound_headroom_at_most:max < 1.2
          unless on (job, link) qbound_estimated_headroom_ratio < 1.2
          unless on (job, link) qbound_verdict{verdict="violated"} == 1
          unless on (job, link) qbound_evidence{evidence="insufficient"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: Link {{ $labels.link }} is not proven to have room to grow.
          description: It may have plenty. Its samples cannot show it, so a quiet QboundLowHeadroom says nothing.

      - alert: QboundLinkStale
        expr: max by (job, link) (qbound_stale) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} gets no samples.
          description: Its bounds are withdrawn, so its other alerts cannot fire. Check its source.

      - alert: QboundLinkMostlyUnknown
        expr: |
          max by (job, link) (avg_over_time(qbound_missing_ratio[15m])) > 0.5
          unless on (job, link) qbound_stale == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} gets samples, but {{ $value | humanizePercentage }} of its slots are unknown.
          description: Its verdict covers only the rest. Its qbound_sample_faults_total says why.

      - alert: QboundStoreDamaged
        expr: time() - max by (job, link) (qbound_damage_timestamp_seconds > 0) < 86400
        labels:
          severity: warning
        annotations:
          summary: The store has lost samples or reports of link {{ $labels.link }}.
          description: qbound link get names them. Check the disk, or NATS.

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
