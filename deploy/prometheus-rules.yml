# These watch the monitor itself. Its alerts about links go through its hooks.
# They expect a scrape job named dynacd.
groups:
  - name: dynacd
    rules:
      - alert: DynacdDown
        expr: up{job="dynacd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: DynacdNetworkUnserved
        expr: max by (network) (dynacd_owner) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No daemon serves {{ $labels.network }}."

      - alert: DynacdStalled
        expr: time() - dynacd_last_progress_timestamp_seconds > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The loop of {{ $labels.network }} makes no progress. Restart the daemon."

      - alert: DynacdFailing
        expr: dynacd_failing == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The store or the inbox of {{ $labels.network }} is failing. The log says why."

      - alert: DynacdDumpRefused
        expr: increase(dynacd_refused_dumps_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A dump for {{ $labels.network }} was refused. See failed/ and the log."

      - alert: DynacdBacklog
        expr: dynacd_inbox_waiting_files > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The inbox of {{ $labels.network }} has not been empty for an hour."

      - alert: DynacdFilesUnmovable
        expr: dynacd_inbox_unmovable_files > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Finished files cannot be moved out of the inbox of {{ $labels.network }}."

      - alert: DynacdFeedQuiet
        expr: dynacd_feed_quiet == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The next dump for {{ $labels.network }} is overdue."

      - alert: DynacdDeliveriesStuck
        expr: dynacd_deliveries{state=~"pending|failed"} > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "Alerts of {{ $labels.network }} do not reach {{ $labels.hook }}."
