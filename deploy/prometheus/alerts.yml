# Alert rules for keyway. They expect a scrape job named keyway; see docs/monitoring.md.
groups:
  - name: keyway
    rules:
      - alert: KeywayUnreachable
        expr: up{job="keyway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "keyway at {{ $labels.instance }} does not answer scrapes"

      # Counted over all processes, so that a thousand sidecars raise one alert for one server.
      - alert: KeywayServerDown
        expr: count by (job, pool, server) (keyway_server_state{state="down"})
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} of pool {{ $labels.pool }} is down"
          description: "keyway processes that cannot use it: {{ $value }}."

      - alert: KeywayServerHeld
        expr: count by (job, pool, server) (keyway_server_state{state="held"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.server }} of pool {{ $labels.pool }} is held out of service"
          description: >
            The writes that it missed cannot be accounted for, and journal.on_overflow is "hold" or
            it refuses flush_all. Restart or flush that one server.

      - alert: KeywayPoolDown
        expr: count by (job, pool) (keyway_pool_servers_up == 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} has no server that is up"

      - alert: KeywayPoolErrors
        expr: >
          sum by (job, pool) (rate(keyway_pool_errors_total[5m]))
          / sum by (job, pool) (rate(keyway_pool_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests to pool {{ $labels.pool }} fail"

      - alert: KeywayPoolSlow
        expr: >
          histogram_quantile(0.99,
            sum by (job, pool, le) (rate(keyway_pool_latency_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The p99 latency of pool {{ $labels.pool }} is {{ $value | humanizeDuration }}"

      - alert: KeywayJournalFilling
        expr: keyway_journal_bytes / keyway_journal_limit_bytes > 0.5
        labels: {severity: warning}
        annotations:
          summary: "The journal at {{ $labels.instance }} is over half full"
          description: Bring back the server that is down, or raise journal.memory_mb.

      - alert: KeywayJournalFileBehind
        expr: keyway_journal_file_behind == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "keyway at {{ $labels.instance }} cannot write its journal's file"
          description: After a restart, a server that missed writes could serve old values.

      # With one keeper left, its loss leaves the processes unable to hear each other.
      - alert: KeywayJournalKeepersDown
        expr: count by (job) (keyway_journal_keepers_reached < 2 and keyway_journal_keepers > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} keyway processes reach fewer than two keepers of the shared record"

      - alert: KeywayPromiseAtRisk
        expr: >
          sum by (job) (increase(keyway_journal_unshared_total[5m])
            + increase(keyway_journal_unvetted_total[5m])
            + increase(keyway_checks_skipped_total[5m])
            + increase(keyway_marks_failed_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "keyway processes could not tell each other all that they had to"
          description: Old values may be served. The processes' logs name the server and the cause.

      - alert: KeywayReloadRefused
        expr: keyway_last_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "keyway at {{ $labels.instance }} refused its new configuration"
          description: All or part of it is not in effect. The status page gives the errors.

      - alert: KeywayRefusingClients
        expr: increase(keyway_rejected_connections_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "keyway at {{ $labels.instance }} is at its connection or file limit"

      - alert: KeywayDroppingClients
        expr: increase(keyway_clients_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "keyway at {{ $labels.instance }} closed clients that were not reading"
