# For `promtool test rules`. Each case lists all that is firing, so that a rule which fires without cause fails it too.
rule_files: [../../../config/prometheus-rules.yml]
evaluation_interval: 5s

tests:
  - name: a sound zone is quiet, and so is an unknown limit outside its hours
    interval: 1m
    input_series:
      - &up {series: 'up{job="rdz", instance="a"}', values: 1x30}
      - &current {series: 'rdz_zone_current{job="rdz", instance="a"}', values: 1x30}
      - {series: 'rdz_receiver_level{id="dish"}', values: 1x30}
      - {series: 'rdz_receiver_level{id="tower"}', values: 3x30}
      - {series: 'rdz_receiver_protected{id="tower"}', values: 0x30}
      - {series: 'rdz_sensor_level{id="s1"}', values: 0x17 3x12}
      - {series: rdz_fusion_dropped_total, values: 7x30}
    promql_expr_test:
      - {expr: &firing 'count by (alertname, id) (ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: []}

  - name: one zone's fusion is down and two have stalled, beside a sound one
    interval: 1m
    input_series:
      - *up
      - *current
      - {series: 'up{job="rdz", instance="b"}', values: 0x5}
      - {series: 'up{job="rdz", instance="c"}', values: 1x5}
      - {series: 'rdz_zone_current{job="rdz", instance="c"}', values: 0x5}
      - {series: 'up{job="rdz", instance="d"}', values: 1x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 20s, exp_samples: []}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 35s
        exp_samples:
          - {labels: '{alertname="RdzFusionDown", instance="b"}', value: 1}
          - {labels: '{alertname="RdzFusionStalled", instance="c"}', value: 1}
          - {labels: '{alertname="RdzFusionStalled", instance="d"}', value: 1}

  - name: fusion is not even a target
    interval: 1m
    alert_rule_test:
      - alertname: RdzFusionDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: rdz, severity: critical}
            exp_annotations: {summary: Fusion cannot be scraped. Nothing is known of its zone.}

  - name: what is serious fires at once, and the rest when it lasts
    interval: 1m
    input_series:
      - *up
      - *current
      - {series: 'rdz_receiver_level{id="dish"}', values: 2x30}
      - {series: 'rdz_alert_level{id="leakage.dish", kind="leakage"}', values: 2x30}
      - {series: 'rdz_alert_level{id="pilot.t1", kind="pilot"}', values: 2x30}
      - {series: 'rdz_alert_level{id="record.fusion", kind="record"}', values: 1x30}
      - {series: 'rdz_alert_level{id="silent.s1", kind="silent"}', values: 1x30}
      - {series: 'rdz_receiver_level{id="tower"}', values: 3x30}
      - {series: 'rdz_receiver_protected{id="tower"}', values: 1x30}
      - {series: 'rdz_sensor_level{id="s1"}', values: 3x30}
      - {series: 'rdz_sensor_level{id="s2"}', values: 1x30}
      - {series: rdz_fusion_dropped_total, values: 0x15 9x15}
    promql_expr_test:
      - expr: *firing
        eval_time: 0s
        exp_samples:
          - &violated {labels: '{alertname="RdzLimitViolated", id="dish"}', value: 1}
          - &serious {labels: '{alertname="RdzSeriousAlert", id="pilot.t1"}', value: 1}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - *violated
          - *serious
          - {labels: '{alertname="RdzLimitUnknown", id="tower"}', value: 1}
          - {labels: '{alertname="RdzLastingAlert", id="record.fusion"}', value: 1}
          - {labels: '{alertname="RdzSensorDown", id="s1"}', value: 1}
          - {labels: '{alertname="RdzSensorWarning", id="s2"}', value: 1}
          - {labels: '{alertname="RdzMessagesDropped"}', value: 1}

  - name: t1 obeys a stop, and t2 is heard now and then
    interval: 5s
    input_series:
      - *up
      - *current
      - {series: 'rdz_transmitter_stop{id="t1", stop="on_air"}', values: 1 stale}
      - {series: 'rdz_transmitter_stop{id="t1", stop="confirmed"}', values: _ 1 1 1 1}
      - {series: 'rdz_transmitter_stop{id="t2", stop="on_air"}', values: 1 stale 1 stale 1}
      - {series: 'rdz_transmitter_stop{id="t2", stop="unconfirmed"}', values: _ 1 stale 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 20s
        exp_samples:
          - {labels: '{alertname="RdzTransmitterStopped", id="t1"}', value: 1}
          - {labels: '{alertname="RdzTransmitterStopped", id="t2"}', value: 1}
          - {labels: '{alertname="RdzStopNotObeyed", id="t2"}', value: 1}
