# Alerts for catalyst. Add this file to rule_files, and scrape the admin port under the job name "catalyst".
groups:
  - name: catalyst
    rules:
      - alert: CatalystDown
        expr: up{job="catalyst"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: catalyst does not answer at {{ $labels.instance }}
          description: Browsing goes on without prefetching. Run `systemctl status catalyst`.

      - alert: CatalystHasNoFeed
        expr: catalyst_feeds == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No Squid sends its log to catalyst at {{ $labels.instance }}
          description: Squid connects at its next request. If it has traffic, run `catalyst doctor`.

      - alert: CatalystStoreTrouble
        expr: catalyst_store_trouble == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The disk has stopped prefetching at {{ $labels.instance }}
          description: The disk is full, slow or failing. `catalyst status` says which, and prefetching resumes by itself.

      - alert: CatalystReloadFailed
        expr: catalyst_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: catalyst at {{ $labels.instance }} still has its old settings
          description: Its next start would fail too. `catalyst config` names the mistake.

      - alert: CatalystSlowsSquid
        expr: rate(catalyst_icp_timeouts_total[10m]) > 0.001 * rate(catalyst_requests_total[10m])
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Squid gives up waiting for catalyst at {{ $labels.instance }} on over 0.1% of requests
          description: Each such request waits up to 50 ms. Give the host more cores, or lower max-rate.

      - alert: CatalystHeldBack
        expr: >
          rate(catalyst_clicks_lost_total{reason=~"host-rate|host-conns|workers|max-rate"}[30m])
            > ignoring (reason) group_left 0.1 * rate(catalyst_clicks_total[30m])
        for: 30m
        labels: {severity: info}
        annotations:
          summary: The setting {{ $labels.reason }} slows over a tenth of clicks at {{ $labels.instance }}
          description: "`catalyst status` names the site, and what to set."

      - alert: CatalystServesNothing
        expr: >
          increase(catalyst_clicks_total[2h]) > 1000 and increase(catalyst_clicks_served_total[2h]) == 0
            and catalyst_dry_run == 0 and increase(catalyst_prefetches_total[2h]) > 0
        labels: {severity: warning}
        annotations:
          summary: catalyst at {{ $labels.instance }} prefetches, but has served no click for two hours
          description: Squid may have lost some of its lines. Run `catalyst doctor`, and then `catalyst sites`.
