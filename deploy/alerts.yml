# Every replica gives the same gauges for a stream, so `without (instance, pod)` makes one alert of them.
groups:
  - name: statecast-streams
    rules:
      - alert: StreamLevelShift
        expr: max without (instance, pod, regime) (statecast_stream_peak_regime_probability{regime="level_shift"}) > 0.9
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has moved to a new level"

      - alert: StreamLastingAnomaly
        expr: max without (instance, pod) (statecast_stream_lasting_anomaly_score) > 4
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} was far outside its band on 3 of its last 10 ticks"

      - alert: StreamTurbulent
        expr: |
          max without (instance, pod, regime) (statecast_stream_regime_probability{regime="turbulent"}) > 0.9
          or
          max without (instance, pod) (
            statecast_stream_volatility / max_over_time(statecast_stream_volatility[2h] offset 1h) > 2
            and statecast_stream_ticks offset 1h > 200
          )
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.stream }} is much more volatile than usual"

      - alert: StreamStale
        expr: |
          min without (instance, pod) (
            statecast_stream_age_seconds > 900
            unless statecast_stream_age_seconds < 5 * statecast_stream_interval_seconds
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has stopped getting ticks"

      - alert: StreamBadlyCalibrated
        expr: max without (instance, pod) (statecast_stream_coverage) < 0.7
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The 90% band of {{ $labels.stream }} holds under 70% of its values"

  - name: statecast-service
    rules:
      - alert: StatecastDown
        expr: up{job="statecast"} == 0 or absent(up{job="statecast"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "statecast cannot be scraped"

      - alert: StatecastStoreDown
        expr: statecast_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "statecast cannot commit to its store, and is refusing ticks"

      - alert: StatecastTicksFailing
        expr: |
          sum by (job) (rate(statecast_ticks_total{outcome=~"rejected|unknown"}[5m]))
          / sum by (job) (rate(statecast_ticks_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of ticks fail; statecast_errors_total says why"

      - alert: StatecastOverloaded
        expr: rate(statecast_errors_total{reason="OVERLOADED"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "statecast is turning calls away"

      - alert: StatecastSlowCommits
        expr: histogram_quantile(0.99, rate(statecast_commit_duration_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The store takes over a second for 1 commit in 100"

      - alert: StatecastGaugesCapped
        expr: statecast_gauges_capped == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Some selected streams have no gauges, and so no alerts; raise stream_metrics_cap"
