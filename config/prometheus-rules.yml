# Alert rules for the metrics of `rdz fusion`. Fusion has already damped its own alerts, so serious ones fire at once.

groups:
  - name: rdz
    rules:
      - alert: RdzFusionDown
        expr: up{job="rdz"} == 0 or absent(up{job="rdz"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Fusion cannot be scraped{{ with $labels.instance }} at {{ . }}{{ end }}. Nothing is known of its zone."

      - alert: RdzFusionStalled
        expr: up{job="rdz"} == 1 unless on (job, instance) rdz_zone_current == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Fusion at {{ $labels.instance }} answers, but completes no period. Nothing is known of its zone."

      - alert: RdzLimitViolated
        expr: rdz_receiver_level == 2
        labels: {severity: critical}
        annotations:
          summary: "The power at {{ $labels.id }} may be over its limit."

      - alert: RdzLimitUnknown
        expr: rdz_receiver_level == 3 and rdz_receiver_protected == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The limit at {{ $labels.id }} cannot be shown as kept."

      - alert: RdzSeriousAlert
        expr: rdz_alert_level{kind!="leakage"} == 2
        labels: {severity: critical}
        annotations:
          summary: "Fusion has raised the serious alert {{ $labels.kind }} at {{ $labels.place }}."

      # Without the label, a change between the two states does not start the wait again.
      - alert: RdzStopNotObeyed
        expr: max without (stop) (rdz_transmitter_stop{stop!="confirmed"})
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "An operator has stopped {{ $labels.id }}, but it is still heard or has not said that it is off."

      - alert: RdzSensorDown
        expr: rdz_sensor_level >= 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.id }} is silent or has a fault."

      - alert: RdzSensorWarning
        expr: rdz_sensor_level == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Sensor {{ $labels.id }} has a warning. The web page gives its text."

      # The kinds that are left out show as the state of their sensor.
      - alert: RdzLastingAlert
        expr: rdz_alert_level{kind!~"silent|suspect|fallen|unexplained"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Fusion's alert {{ $labels.kind }} at {{ $labels.place }} has lasted for 5 minutes."

      - alert: RdzMessagesDropped
        expr: increase(rdz_fusion_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Fusion has lost messages from a full queue."

      - alert: RdzTransmitterStopped
        expr: max without (stop) (rdz_transmitter_stop)
        labels: {severity: info}
        annotations:
          summary: "An operator has stopped {{ $labels.id }}."
