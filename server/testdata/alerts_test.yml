# Which alerts fire for each kind of link, after 20 minutes. Run by "promtool test rules".
rule_files: [../../docs/deploy/alerts.yml]
tests:
  - name: dropping
    interval: 1m
    input_series:
      - {series: 'qbound_device_loss_ratio{link="a"}', values: 0.05x20}
      - {series: 'qbound_observed_loss_ratio{link="a"}', values: 0x20}
      - {series: 'qbound_note{kind="partial_drops",link="a"}', values: 0x20}
      - {series: 'qbound_verdict{verdict="violated",link="a"}', values: 1x20}
      - {series: 'qbound_headroom_ratio{link="a"}', values: 0x20}
      - {series: 'qbound_headroom_ceiling_ratio{link="a"}', values: 0.99x20}
      - {series: 'qbound_estimated_headroom_ratio{link="a"}', values: 0.5x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundObjectiveViolated"}', value: 1}
          - {labels: '{alertname="QboundHighLoss"}', value: 1}

  - name: counted in full
    interval: 1m
    input_series:
      - {series: 'qbound_device_loss_ratio{link="a"}', values: 0x20}
      - {series: 'qbound_observed_loss_ratio{link="a"}', values: 0.05x20}
      - {series: 'qbound_note{kind="partial_drops",link="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  - name: counted in part
    interval: 1m
    input_series:
      - {series: 'qbound_device_loss_ratio{link="a"}', values: 0x20}
      - {series: 'qbound_observed_loss_ratio{link="a"}', values: 0.05x20}
      - {series: 'qbound_note{kind="partial_drops",link="a"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundHighLoss"}', value: 1}

  - name: coarse
    interval: 1m
    input_series:
      - {series: 'qbound_evidence{evidence="insufficient",link="a"}', values: 1x20}
      - {series: 'qbound_headroom_ratio{link="a"}', values: 0.02x20}
      - {series: 'qbound_headroom_ceiling_ratio{link="a"}', values: 15x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundObjectiveUnproven"}', value: 1}

  - name: met by device
    interval: 1m
    input_series:
      - {series: 'qbound_headroom_ratio{link="a"}', values: 1x20}
      - {series: 'qbound_headroom_ceiling_ratio{link="a"}', values: 15x20}
      - {series: 'qbound_estimated_headroom_ratio{link="a"}', values: 3x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundHeadroomUnproven"}', value: 1}

  - name: estimated tight
    interval: 1m
    input_series:
      - {series: 'qbound_headroom_ratio{link="a"}', values: 1x20}
      - {series: 'qbound_headroom_ceiling_ratio{link="a"}', values: 15x20}
      - {series: 'qbound_estimated_headroom_ratio{link="a"}', values: 1.1x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundLowEstimatedHeadroom"}', value: 1}

  - name: coarse and tight
    interval: 1m
    input_series:
      - {series: 'qbound_headroom_ratio{link="a"}', values: 1x20}
      - {series: 'qbound_headroom_ceiling_ratio{link="a"}', values: 1.1x20}
      - {series: 'qbound_estimated_headroom_ratio{link="a"}', values: 1.1x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundLowHeadroom"}', value: 1}

  - name: fine and tight
    interval: 1m
    input_series:
      - {series: 'qbound_headroom_ratio{link="a"}', values: 1.1x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundLowHeadroom"}', value: 1}

  - name: fine
    interval: 1m
    input_series:
      - {series: 'qbound_headroom_ratio{link="a"}', values: 2x20}
      - {series: 'qbound_slots_suffice{link="a"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  - name: counted on a faster port
    interval: 1m
    input_series:
      - {series: 'qbound_device_loss_ratio{link="a"}', values: 0.001x20}
      - {series: 'qbound_observed_loss_ratio{link="a"}', values: 0.05x20}
      - {series: 'qbound_note{kind="capacity_exceeded",link="a"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundHighLoss"}', value: 1}

  - name: mostly unknown
    interval: 1m
    input_series:
      - {series: 'qbound_missing_ratio{link="often"}', values: 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0}
      - {series: 'qbound_missing_ratio{link="once"}', values: 0x15 1 1 1 0 0}
      - {series: 'qbound_missing_ratio{link="stale"}', values: 1x12}
      - {series: 'qbound_stale{link="stale"}', values: 0x12 1x7}
    promql_expr_test:
      - expr: count by (alertname, link) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QboundLinkMostlyUnknown",link="often"}', value: 1}
          - {labels: '{alertname="QboundLinkStale",link="stale"}', value: 1}

  - name: damage
    interval: 1m
    input_series:
      - {series: 'qbound_damage_timestamp_seconds{link="damaged"}', values: 60x1500}
      - {series: 'qbound_damage_timestamp_seconds{link="whole"}', values: 0x1500}
    promql_expr_test:
      - expr: count by (alertname, link) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="QboundStoreDamaged",link="damaged"}', value: 1}
      - expr: count by (alertname, link) (ALERTS{alertstate="firing"})
        eval_time: 1450m
        exp_samples: []
