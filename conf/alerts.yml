# Prometheus alert rules. They expect the scrape job to be named farlink.
groups:
  - name: farlink
    rules:
      - alert: FarlinkDown
        expr: up{job="farlink"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: FarlinkUnhealthy
        expr: farlink_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a stalled thread or a port that is down; see farlinkctl status"

      # The gauge stays up for five minutes after the last loss, so one short burst does not fire this.
      - alert: FarlinkAnswersIncomplete
        expr: farlink_incomplete > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} gives incomplete answers: {{ $labels.cause }}
            (setting to change: {{ $labels.setting }}); farlinkctl status names the links

      - alert: FarlinkLinksSilent
        expr: sum without (link) (farlink_link_silent) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has never heard {{ $value }} of its links; are their VLANs on the trunk?"

      - alert: FarlinkLinksGoneQuiet
        expr: count without (link) (farlink_link_last_heard_seconds > 6 * 3600) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has not heard {{ $value }} of its links for six hours"

      - alert: FarlinkFailingQueries
        expr: >
          sum without (result) (rate(farlink_replies_total{result="servfail"}[5m]))
          / sum without (result) (rate(farlink_replies_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives SERVFAIL to more than 1% of queries"

      - alert: FarlinkLinkRateLimited
        expr: rate(farlink_link_held_back_total[5m]) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.link }} has more questions than its rate can carry"

      - alert: FarlinkLosingFrames
        expr: >
          rate(farlink_frames_dropped_total{reason=~".*_full|transmit_failed"}[5m]) > 1
          or rate(farlink_port_frames_total{outcome=~"missed|errors"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses frames: {{ $labels.reason }}{{ $labels.outcome }}"

      - alert: FarlinkCacheFull
        expr: rate(farlink_cache_events_total{event="evicted"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gives up live records to stay within its cache limits"

      - alert: FarlinkReloadRefused
        expr: >
          increase(farlink_reloads_refused_total[1h]) > 0
          unless increase(farlink_reloads_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a reload, and runs on its old configuration"

      - alert: FarlinkEtcdOutOfReach
        expr: farlink_zeroconf_offline == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd, and takes no new registrations"

      - alert: FarlinkNameConflict
        expr: farlink_zeroconf_conflicts > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a conflict of names; see farlinkctl network"
