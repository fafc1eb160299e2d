# Example Prometheus rules. List this file under `rule_files`, and scrape /metrics under the job name "chatspan".
groups:
  - name: chatspan
    rules:
      - alert: ChatspanDown
        expr: up{job="chatspan"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "chatspan on {{ $labels.instance }} does not answer."

      - alert: ChatspanStoreDown
        expr: chatspan_store_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "chatspan on {{ $labels.instance }} cannot write to its database, so nothing is mirrored."

      - alert: ChatspanAccountDisconnected
        expr: chatspan_account_connected == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The account {{ $labels.account }} is disconnected. See `chatspan status`."

      - alert: ChatspanRoomHeld
        expr: chatspan_rooms_held > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A room of {{ $labels.account }} waits for you. See `chatspan check`."

      - alert: ChatspanRoomBehind
        expr: chatspan_rooms_behind > 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "A room of {{ $labels.account }} is stuck or far behind. `chatspan status` gives the cause and the cure."

      - alert: ChatspanDeliveriesAside
        expr: chatspan_deliveries_aside > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Messages for {{ $labels.account }} keep failing while others arrive. See `chatspan queue list`."

      - alert: ChatspanReloadRefused
        expr: chatspan_reload_refused == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The configuration of {{ $labels.instance }} is invalid, so a restart would fail. See `chatspan status`."

      - alert: ChatspanAccountWarning
        expr: chatspan_account_warnings > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The account {{ $labels.account }} needs attention. See `chatspan status`."

      - alert: ChatspanQueueStuck
        expr: chatspan_queue_oldest_age_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A message for {{ $labels.account }} has waited {{ $value | humanizeDuration }}."

      - alert: ChatspanUndelivered
        expr: chatspan_failed_deliveries > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages are undelivered. See `chatspan failed list`."

      - alert: ChatspanRateLimited
        expr: rate(chatspan_rate_limit_wait_seconds_total[15m]) > 0.5
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "The account {{ $labels.account }} spends much of its time waiting for rate limits."

      # A counter appears only with its first count, which `increase` would miss.
      - alert: ChatspanPossibleDuplicate
        expr: >-
          increase(chatspan_doubtful_sends_total{result="unsettled"}[1h]) > 0
          or (chatspan_doubtful_sends_total{result="unsettled"} unless chatspan_doubtful_sends_total offset 1h)
        labels: { severity: info }
        annotations:
          summary: "A message to {{ $labels.account }} was sent again without proof that the first try had failed."
