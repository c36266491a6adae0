# One event is one alert, whatever the scrape job is called and however many replicas there are.
# Each group first records the labels that its alerts go by: those of one replica's series, less the
# ones that tell replicas apart. An alert then picks the set of labels for which its condition holds.
# Separate services that share a Prometheus must differ in `job`, `namespace` or `cluster`.
groups:
  - name: statecast-streams
    rules:
      - record: statecast:stream_labels
        expr: |
          topk by (stream, value, job, namespace, cluster) (1,
            group without (
              regime, statecast_replica, instance, pod, node, pod_template_hash, kubernetes_pod_name, kubernetes_node
            ) ({
              __name__=~"statecast_stream_((peak_)?regime_probability|lasting_anomaly_score|volatility|age_seconds|coverage|incident_open)",
              regime=~"|level_shift|turbulent"
            })
          )

      # A stream that has stopped keeps its last gauges, which then say nothing about the present.
      - record: statecast:stream_stale
        expr: |
          group by (stream, job, namespace, cluster) (
            statecast_stream_age_seconds > 900
            unless statecast_stream_age_seconds < 5 * statecast_stream_interval_seconds
          )

      # Its incidents speak for such a stream, in place of level shifts and lasting anomalies.
      - record: statecast:stream_judged
        expr: |
          group by (stream, job, namespace, cluster) (
            statecast_stream_incident_open == 1
            or (statecast_stream_incident_open unless statecast_stream_incident_warming_up == 1)
          )

      - alert: StreamLevelShift
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast_stream_peak_regime_probability{regime="level_shift"} > 0.9
          unless on (stream, job, namespace, cluster) (statecast:stream_judged or statecast:stream_stale)
        labels: &warning_with_source
          severity: warning
          # Where the source has a label that was dropped above, its value is in the stream's id.
          instance: '{{ reReplaceAll `^(?:.*[{,]instance="([^"]*)")?.*` "$1" $labels.stream }}'
          pod: '{{ reReplaceAll `^(?:.*[{,]pod="([^"]*)")?.*` "$1" $labels.stream }}'
          node: '{{ reReplaceAll `^(?:.*[{,]node="([^"]*)")?.*` "$1" $labels.stream }}'
          pod_template_hash: '{{ reReplaceAll `^(?:.*[{,]pod_template_hash="([^"]*)")?.*` "$1" $labels.stream }}'
          kubernetes_pod_name: '{{ reReplaceAll `^(?:.*[{,]kubernetes_pod_name="([^"]*)")?.*` "$1" $labels.stream }}'
          kubernetes_node: '{{ reReplaceAll `^(?:.*[{,]kubernetes_node="([^"]*)")?.*` "$1" $labels.stream }}'
          # A scrape without honor_labels renames these two. Its own values keep services apart.
          job: "{{ or $labels.exported_job $labels.job }}"
          namespace: "{{ or $labels.exported_namespace $labels.namespace }}"
          scrape_job: "{{ if $labels.exported_job }}{{ $labels.job }}{{ end }}"
          scrape_namespace: "{{ if $labels.exported_namespace }}{{ $labels.namespace }}{{ end }}"
        annotations:
          summary: "{{ $labels.stream }} has moved to a new level"

      - alert: StreamIncident
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast_stream_incident_open == 1
          unless on (stream, job, namespace, cluster) (
            statecast:stream_stale
            # Only NaN differs from itself, and a maximum is NaN only if no tick had a value.
            or max_over_time(statecast_stream_incident_score[15m]) != max_over_time(statecast_stream_incident_score[15m])
          )
        labels: *warning_with_source
        annotations:
          summary: >-
            {{- $of := printf "{stream=%q,job=%q,namespace=%q,cluster=%q}" $labels.stream $labels.job $labels.namespace $labels.cluster -}}
            {{ $labels.stream }} is
            {{ with print "statecast_stream_incident_direction" $of | query }}{{ if gt (first . | value) 0.0 }}above{{ else }}below{{ end }}{{ else }}away from{{ end }} usual
            {{- with print "statecast_stream_incident_start_seconds" $of | query }} since {{ first . | value | humanizeTimestamp }}{{ end }}
            {{- range print "max by (value) (statecast_stream_value" $of ")" | query | sortByLabel "value" }};
            {{ or .Labels.value "it" }} is {{ printf "%.6g" .Value }}
            {{- with printf "statecast_stream_usual%s and on (value) statecast_stream_usual{value=%q}" $of .Labels.value | query }} where {{ first . | value | printf "%.6g" }} is usual{{ end }}
            {{- end }}

      - alert: StreamLastingAnomaly
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast_stream_lasting_anomaly_score > 4
          unless on (stream, job, namespace, cluster) (statecast:stream_judged or statecast:stream_stale)
        labels: *warning_with_source
        annotations:
          summary: "{{ $labels.stream }} was far outside its band on 3 of its last 10 ticks"

      - alert: StreamNearingLimit
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast_stream_time_left_seconds < 3 * 86400
          unless on (stream, job, namespace, cluster) statecast:stream_stale
        for: 15m
        labels: *warning_with_source
        annotations:
          summary: "{{ $labels.stream }} is likely to reach its limit within three days"

      - alert: StreamTurbulent
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster) (
            statecast_stream_regime_probability{regime="turbulent"} > 0.9
            or
            max by (stream, value, job, namespace, cluster) (statecast_stream_volatility)
            / max by (stream, value, job, namespace, cluster) (max_over_time(statecast_stream_volatility[2h] offset 1h)) > 2
            and on (stream, job, namespace, cluster) statecast_stream_ticks offset 1h > 200
          )
          unless on (stream, job, namespace, cluster) statecast:stream_stale
        for: 10m
        labels: &info_with_source {<<: *warning_with_source, severity: info}
        annotations:
          summary: "{{ $labels.stream }} is much more volatile than usual"

      # It ends once the series is plainly gone for good, as a replaced pod's is.
      - alert: StreamStale
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast:stream_stale
          unless on (stream, job, namespace, cluster) (
            statecast_stream_age_seconds > 3600
            unless statecast_stream_age_seconds < 10 * statecast_stream_interval_seconds
          )
        labels: *warning_with_source
        annotations:
          summary: "{{ $labels.stream }} has stopped getting ticks"

      - alert: StreamBadlyCalibrated
        expr: |
          statecast:stream_labels and on (stream, value, job, namespace, cluster)
          statecast_stream_coverage < 0.7
          unless on (stream, job, namespace, cluster) statecast:stream_stale
        for: 30m
        labels: *info_with_source
        annotations:
          summary: "The 90% band of {{ $labels.stream }} holds under 70% of its values"

  - name: statecast-service
    rules:
      # A target is ours if its job says so, or if it gave our metrics in the last day.
      - record: statecast:up
        expr: up{job="statecast"} or (up and last_over_time(statecast_store_up[1d]))

      # Where the job `statecast` and another both scrape the same replicas, the other is left out.
      - record: statecast:service_labels
        expr: |
          topk by (job, namespace, cluster) (1,
            group without (
              kind, outcome, reason, le,
              statecast_replica, instance, pod, node, pod_template_hash, kubernetes_pod_name, kubernetes_node
            ) ({__name__=~"statecast(:up|_store_up|_ticks_total|_errors_total|_commit_duration_seconds_bucket|_gauges_capped)"})
          )
          unless on (job, namespace, cluster)
          (statecast:up{job!="statecast"} and on (instance, cluster) up{job="statecast"})

      - alert: StatecastDown
        expr: |
          (statecast:service_labels and on (job, namespace, cluster) statecast:up == 0)
          or (absent(up{job="statecast"}) unless on () statecast:up)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "statecast cannot be scraped"

      - alert: StatecastStoreDown
        expr: statecast:service_labels and on (job, namespace, cluster) statecast_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "statecast cannot commit to its store, and is refusing ticks"

      - alert: StatecastTicksFailing
        expr: |
          statecast:service_labels and on (job, namespace, cluster)
          sum by (job, namespace, cluster) (rate(statecast_ticks_total{outcome=~"rejected|unknown"}[5m]))
          / sum by (job, namespace, cluster) (rate(statecast_ticks_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of ticks fail; statecast_errors_total says why"

      - alert: StatecastOverloaded
        expr: |
          statecast:service_labels and on (job, namespace, cluster)
          rate(statecast_errors_total{reason="OVERLOADED"}[5m]) > 0
        for: 10m
        labels: {severity: warning, reason: OVERLOADED}
        annotations:
          summary: "statecast is turning calls away"

      - alert: StatecastSlowCommits
        expr: |
          statecast:service_labels and on (job, namespace, cluster)
          histogram_quantile(0.99, rate(statecast_commit_duration_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The store takes over a second for 1 commit in 100"

      - alert: StatecastGaugesCapped
        expr: statecast:service_labels and on (job, namespace, cluster) statecast_gauges_capped == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Some selected streams have no gauges, and so no alerts; raise stream_metrics_cap"
