rule_files: [../../../../etc/prometheus-alerts.yml]
tests:
  - name: a healthy catalyst raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="catalyst",instance="a"}', values: 1x180}
      - {series: 'catalyst_feeds{instance="a"}', values: 1x180}
      - {series: 'catalyst_store_trouble{instance="a"}', values: 0x180}
      - {series: 'catalyst_reload_failed{instance="a"}', values: 0x180}
      - {series: 'catalyst_dry_run{instance="a"}', values: 0x180}
      - {series: 'catalyst_requests_total{instance="a"}', values: 0+10000x180}
      - {series: 'catalyst_icp_timeouts_total{instance="a"}', values: 0+1x180}
      - {series: 'catalyst_clicks_total{instance="a"}', values: 0+100x180}
      - {series: 'catalyst_clicks_served_total{instance="a"}', values: 0+20x180}
      - {series: 'catalyst_prefetches_total{instance="a"}', values: 0+900x180}
      - {series: 'catalyst_clicks_lost_total{instance="a",reason="host-rate"}', values: 0+1x180}
      - {series: 'catalyst_clicks_lost_total{instance="a",reason="cookies"}', values: 0+50x180}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 170m, exp_samples: []}
  - name: each alert fires
    interval: 1m
    input_series:
      - {series: 'up{job="catalyst",instance="b"}', values: 0x180}
      - {series: 'catalyst_feeds{instance="a"}', values: 0x180}
      - {series: 'catalyst_store_trouble{instance="a"}', values: 1x180}
      - {series: 'catalyst_reload_failed{instance="a"}', values: 1x180}
      - {series: 'catalyst_dry_run{instance="a"}', values: 0x180}
      - {series: 'catalyst_requests_total{instance="a"}', values: 0+10000x180}
      - {series: 'catalyst_icp_timeouts_total{instance="a"}', values: 0+100x180}
      - {series: 'catalyst_clicks_total{instance="a"}', values: 0+100x180}
      - {series: 'catalyst_clicks_served_total{instance="a"}', values: 0x180}
      - {series: 'catalyst_prefetches_total{instance="a"}', values: 0+900x180}
      - {series: 'catalyst_clicks_lost_total{instance="a",reason="host-rate"}', values: 0+30x180}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 170m
        exp_samples: [{labels: "{}", value: 7}]
