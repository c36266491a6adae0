# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: two replicas give one alert, under the source's labels
    interval: 1m
    input_series:
      - {series: 'statecast_stream_peak_regime_probability{stream="a",regime="level_shift",team="x",instance="1"}', values: 0.5+0x9 0.99}
      - {series: 'statecast_stream_peak_regime_probability{stream="a",regime="level_shift",team="x",instance="2"}', values: 0.5+0x9 0.99}
      - {series: 'statecast_stream_peak_regime_probability{stream="b",regime="outlier"}', values: 1+0x10}
    alert_rule_test:
      - {alertname: StreamLevelShift, eval_time: 9m, exp_alerts: []}
      - alertname: StreamLevelShift
        eval_time: 10m
        exp_alerts:
          - exp_labels: {stream: a, team: x, severity: warning}
            exp_annotations: {summary: "a has moved to a new level"}

  - name: an incident says what is wrong, in place of the other warnings, until its series is gone
    interval: 1m
    input_series:
      - {series: 'statecast_stream_incident_open{stream="a",instance="1"}', values: 0 1+0x20}
      - {series: 'statecast_stream_incident_open{stream="a",instance="2"}', values: 0 1+0x20}
      - {series: 'statecast_stream_incident_direction{stream="a",instance="1"}', values: _ -1+0x20}
      - {series: 'statecast_stream_incident_start_seconds{stream="a",instance="1"}', values: _ 60+0x20}
      - {series: 'statecast_stream_value{stream="a",instance="1"}', values: 80 2.5+0x20}
      - {series: 'statecast_stream_usual{stream="a",instance="1"}', values: 81+0x21}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a",instance="1"}', values: 9+0x21}
      - {series: 'statecast_stream_age_seconds{stream="a",instance="1"}', values: 0+60x21}
    alert_rule_test:
      - {alertname: StreamIncident, eval_time: 0m, exp_alerts: []}
      - alertname: StreamIncident
        eval_time: 5m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations:
              summary: "a is below usual since 1970-01-01 00:01:00 +0000 UTC; it is 2.5 where 81 is usual"
      - {alertname: StreamLastingAnomaly, eval_time: 5m, exp_alerts: []}
      - {alertname: StreamIncident, eval_time: 17m, exp_alerts: []}

  - name: the other warnings stand in until incidents can open
    interval: 1m
    input_series:
      - {series: 'statecast_stream_incident_open{stream="a"}', values: 0+0x10}
      - {series: 'statecast_stream_incident_warming_up{stream="a"}', values: 1+0x5 0+0x4}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a"}', values: 9+0x10}
    alert_rule_test:
      - alertname: StreamLastingAnomaly
        eval_time: 5m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: "a was far outside its band on 3 of its last 10 ticks"}
      - {alertname: StreamLastingAnomaly, eval_time: 8m, exp_alerts: []}

  - name: an incident outlasts a few missing values, but not a quarter of an hour of them
    interval: 1m
    input_series:
      - {series: 'statecast_stream_incident_open{stream="a"}', values: 1+0x20}
      - series: 'statecast_stream_incident_score{stream="a"}'
        values: 5 5 NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN
    alert_rule_test:
      - alertname: StreamIncident
        eval_time: 10m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: "a is away from usual"}
      - {alertname: StreamIncident, eval_time: 18m, exp_alerts: []}

  - name: a series that is gone stops alerting
    interval: 1m
    input_series:
      - {series: 'statecast_stream_age_seconds{stream="a"}', values: 0+60x70}
      - {series: 'statecast_stream_interval_seconds{stream="a"}', values: 15+0x70}
      - {series: 'statecast_stream_age_seconds{stream="daily"}', values: 518400+60x70}
      - {series: 'statecast_stream_interval_seconds{stream="daily"}', values: 86400+0x70}
    alert_rule_test:
      - alertname: StreamStale
        eval_time: 62m
        exp_alerts:
          - exp_labels: {stream: daily, severity: warning}
            exp_annotations: {summary: "daily has stopped getting ticks"}

  - name: one spike is no lasting anomaly
    interval: 1m
    input_series:
      - {series: 'statecast_stream_peak_anomaly_score{stream="a"}', values: 9+0x10}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a"}', values: 1+0x9 5}
    alert_rule_test:
      - {alertname: StreamLastingAnomaly, eval_time: 9m, exp_alerts: []}
      - alertname: StreamLastingAnomaly
        eval_time: 10m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: "a was far outside its band on 3 of its last 10 ticks"}

  - name: a limit must stay near
    interval: 1m
    input_series:
      - {series: 'statecast_stream_time_left_seconds{stream="a"}', values: 200000+0x20}
      - {series: 'statecast_stream_age_seconds{stream="a"}', values: 0+0x20}
      - {series: 'statecast_stream_time_left_seconds{stream="far"}', values: 300000+0x20}
      - {series: 'statecast_stream_age_seconds{stream="far"}', values: 0+0x20}
    alert_rule_test:
      - {alertname: StreamNearingLimit, eval_time: 14m, exp_alerts: []}
      - alertname: StreamNearingLimit
        eval_time: 16m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: "a is likely to reach its limit within three days"}

  - name: a turbulent regime must last
    interval: 1m
    input_series:
      - {series: 'statecast_stream_regime_probability{stream="a",regime="turbulent"}', values: 0.95+0x20}
    alert_rule_test:
      - {alertname: StreamTurbulent, eval_time: 9m, exp_alerts: []}
      - alertname: StreamTurbulent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {stream: a, severity: info}
            exp_annotations: {summary: "a is much more volatile than usual"}

  - name: so must a volatility far above that of the last hours
    interval: 1m
    input_series:
      - {series: 'statecast_stream_volatility{stream="a"}', values: 1+0x179 3+0x20}
      - {series: 'statecast_stream_ticks{stream="a"}', values: 500+1x200}
      - {series: 'statecast_stream_volatility{stream="young"}', values: 1+0x179 3+0x20}
      - {series: 'statecast_stream_ticks{stream="young"}', values: 0+1x200}
    alert_rule_test:
      - {alertname: StreamTurbulent, eval_time: 189m, exp_alerts: []}
      - alertname: StreamTurbulent
        eval_time: 190m
        exp_alerts:
          - exp_labels: {stream: a, severity: info}
            exp_annotations: {summary: "a is much more volatile than usual"}

  - name: a daily stream is not stale within the hour
    interval: 1m
    input_series:
      - {series: 'statecast_stream_age_seconds{stream="a"}', values: 0+60x30}
      - {series: 'statecast_stream_interval_seconds{stream="a"}', values: NaN}
      - {series: 'statecast_stream_age_seconds{stream="daily"}', values: 0+60x30}
      - {series: 'statecast_stream_interval_seconds{stream="daily"}', values: 86400+0x30}
    alert_rule_test:
      - {alertname: StreamStale, eval_time: 15m, exp_alerts: []}
      - alertname: StreamStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: "a has stopped getting ticks"}

  - name: a band that is too narrow
    interval: 1m
    input_series:
      - {series: 'statecast_stream_coverage{stream="a"}', values: 0.5+0x40}
      - {series: 'statecast_stream_coverage{stream="b"}', values: 0.85+0x40}
    alert_rule_test:
      - {alertname: StreamBadlyCalibrated, eval_time: 29m, exp_alerts: []}
      - alertname: StreamBadlyCalibrated
        eval_time: 30m
        exp_alerts:
          - exp_labels: {stream: a, severity: info}
            exp_annotations: {summary: "The 90% band of a holds under 70% of its values"}

  - name: a server that is gone
    interval: 1m
    input_series:
      - {series: 'up{job="statecast"}', values: 1 0+0x5}
    alert_rule_test:
      - {alertname: StatecastDown, eval_time: 2m, exp_alerts: []}
      - alertname: StatecastDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: statecast, severity: critical}
            exp_annotations: {summary: "statecast cannot be scraped"}

  - name: a store that is gone
    interval: 1m
    input_series:
      - {series: 'statecast_store_up', values: 1 0+0x5}
    alert_rule_test:
      - {alertname: StatecastStoreDown, eval_time: 1m, exp_alerts: []}
      - alertname: StatecastStoreDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "statecast cannot commit to its store, and is refusing ticks"}

  - name: one tick in ten fails
    interval: 1m
    input_series:
      - {series: 'statecast_ticks_total{outcome="applied"}', values: 0+90x20}
      - {series: 'statecast_ticks_total{outcome="rejected"}', values: 0+10x20}
    alert_rule_test:
      - {alertname: StatecastTicksFailing, eval_time: 9m, exp_alerts: []}
      - alertname: StatecastTicksFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over 5% of ticks fail; statecast_errors_total says why"}

  - name: calls are turned away
    interval: 1m
    input_series:
      - {series: 'statecast_errors_total{reason="OVERLOADED"}', values: 0+5x20}
    alert_rule_test:
      - {alertname: StatecastOverloaded, eval_time: 9m, exp_alerts: []}
      - alertname: StatecastOverloaded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {reason: OVERLOADED, severity: warning}
            exp_annotations: {summary: "statecast is turning calls away"}

  - name: commits are slow
    interval: 1m
    input_series:
      - {series: 'statecast_commit_duration_seconds_bucket{le="1"}', values: 0+90x20}
      - {series: 'statecast_commit_duration_seconds_bucket{le="2.5"}', values: 0+100x20}
      - {series: 'statecast_commit_duration_seconds_bucket{le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: StatecastSlowCommits, eval_time: 9m, exp_alerts: []}
      - alertname: StatecastSlowCommits
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The store takes over a second for 1 commit in 100"}

  - name: the cap is reached
    interval: 1m
    input_series:
      - {series: 'statecast_gauges_capped', values: 1+0x20}
    alert_rule_test:
      - {alertname: StatecastGaugesCapped, eval_time: 14m, exp_alerts: []}
      - alertname: StatecastGaugesCapped
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: "Some selected streams have no gauges, and so no alerts; raise stream_metrics_cap"}

  - name: with honor_labels, the source keeps the labels that a replica has too
    interval: 1m
    input_series:
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a{instance=\"web:80\",job=\"shop\",pod=\"web-1\"}",job="shop",instance="web:80",pod="web-1",node="n1",pod_template_hash="1"}', values: 5 5 stale}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a{instance=\"web:80\",job=\"shop\",pod=\"web-1\"}",job="shop",instance="web:80",pod="web-1",node="n2",pod_template_hash="2"}', values: 5 5 5}
    alert_rule_test:
      - &own_labels
        alertname: StreamLastingAnomaly
        eval_time: 1m
        exp_alerts:
          - exp_labels: {stream: 'a{instance="web:80",job="shop",pod="web-1"}', job: shop, instance: "web:80", pod: web-1, severity: warning}
            exp_annotations: {summary: 'a{instance="web:80",job="shop",pod="web-1"} was far outside its band on 3 of its last 10 ticks'}
      - {<<: *own_labels, eval_time: 2m}

  - name: without honor_labels too, and two services stay apart
    interval: 1m
    input_series:
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a{job=\"shop\",pod=\"web-1\"}",exported_job="shop",exported_pod="web-1",job="live",instance="1",pod="s-1"}', values: "5"}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a{job=\"shop\",pod=\"web-1\"}",exported_job="shop",exported_pod="web-1",job="live",instance="2",pod="s-2"}', values: "5"}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a{job=\"shop\",pod=\"web-1\"}",exported_job="shop",exported_pod="web-1",job="trial",instance="3",pod="s-3"}', values: "5"}
    alert_rule_test:
      - alertname: StreamLastingAnomaly
        eval_time: 0m
        exp_alerts:
          - exp_labels: {stream: 'a{job="shop",pod="web-1"}', job: shop, pod: web-1, exported_job: shop, exported_pod: web-1, scrape_job: live, severity: warning}
            exp_annotations: &far {summary: 'a{job="shop",pod="web-1"} was far outside its band on 3 of its last 10 ticks'}
          - exp_labels: {stream: 'a{job="shop",pod="web-1"}', job: shop, pod: web-1, exported_job: shop, exported_pod: web-1, scrape_job: trial, severity: warning}
            exp_annotations: *far

  - name: replicas that differ in a label of the user's give one alert, whichever sees it first
    interval: 1m
    input_series:
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a",instance="1",zone="east"}', values: 1 1 5 6}
      - {series: 'statecast_stream_lasting_anomaly_score{stream="a",instance="2",zone="west"}', values: 1 5 6 5}
    alert_rule_test:
      - {alertname: StreamLastingAnomaly, eval_time: 0m, exp_alerts: []}
    promql_expr_test:
      - {expr: 'count(count_over_time(ALERTS{alertname="StreamLastingAnomaly"}[1h]))', eval_time: 3m, exp_samples: [{labels: "{}", value: 1}]}

  - name: volatility is compared with what replicas that are gone had reported, value by value
    interval: 1m
    input_series:
      - {series: 'statecast_stream_volatility{stream="a",value="bid",pod="old"}', values: 1+0x170 stale}
      - {series: 'statecast_stream_volatility{stream="a",value="bid",pod="new"}', values: _x170 1+0x9 3+0x20}
      - {series: 'statecast_stream_volatility{stream="a",value="ask",pod="new"}', values: 1+0x200}
      - {series: 'statecast_stream_ticks{stream="a",pod="old"}', values: 500+1x170 stale}
    alert_rule_test:
      - alertname: StreamTurbulent
        eval_time: 190m
        exp_alerts:
          - exp_labels: {stream: a, value: bid, severity: info}
            exp_annotations: {summary: "a is much more volatile than usual"}

  - name: under another job, only our own targets count, and two that fail are one alert
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods",instance="other"}', values: 0+0x20}
      - {series: 'up{job="kubernetes-pods",instance="1",pod="s-1"}', values: 1+0x9 0+0x10}
      - {series: 'up{job="kubernetes-pods",instance="2",pod="s-2"}', values: 1+0x9 0+0x10}
      - {series: 'statecast_store_up{job="kubernetes-pods",instance="1",pod="s-1"}', values: 1+0x9 stale}
      - {series: 'statecast_store_up{job="kubernetes-pods",instance="2",pod="s-2"}', values: 1+0x9 stale}
    alert_rule_test:
      - {alertname: StatecastDown, eval_time: 9m, exp_alerts: []}
      - alertname: StatecastDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: kubernetes-pods, severity: critical}
            exp_annotations: {summary: "statecast cannot be scraped"}

  - name: every pod is gone
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods",instance="1"}', values: 1 1 stale}
      - {series: 'statecast_store_up{job="kubernetes-pods",instance="1"}', values: 1 1 stale}
    alert_rule_test:
      - alertname: StatecastDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: statecast, severity: critical}
            exp_annotations: {summary: "statecast cannot be scraped"}

  - name: a store that two replicas have lost, each scraped by two jobs, is one alert
    interval: 1m
    input_series:
      - {series: 'up{job="statecast",instance="1",team="x"}', values: 1+0x5}
      - {series: 'up{job="statecast",instance="2",team="x"}', values: 1+0x5}
      - {series: 'up{job="kubernetes-pods",instance="1"}', values: 1+0x5}
      - {series: 'up{job="kubernetes-pods",instance="2"}', values: 1+0x5}
      - {series: 'statecast_store_up{job="statecast",instance="1",team="x"}', values: 0+0x5}
      - {series: 'statecast_store_up{job="statecast",instance="2",team="x"}', values: 0+0x5}
      - {series: 'statecast_store_up{job="kubernetes-pods",instance="1"}', values: 0+0x5}
      - {series: 'statecast_store_up{job="kubernetes-pods",instance="2"}', values: 0+0x5}
    alert_rule_test:
      - alertname: StatecastStoreDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: statecast, team: x, severity: critical}
            exp_annotations: {summary: "statecast cannot commit to its store, and is refusing ticks"}
