# For `promtool test rules`. In each test the proxy "a" has the fault, and "b" comes close.
rule_files: [../../conf/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{instance="a",job="farlink"}'
        values: 0x9
      - series: 'up{instance="b",job="farlink"}'
        values: 1 1 1 1 0
    alert_rule_test:
      - alertname: FarlinkDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: a, job: farlink, severity: critical}
            exp_annotations:
              summary: "a does not answer"

  - interval: 1m
    input_series:
      - series: 'farlink_healthy{instance="a"}'
        values: 0x9
      - series: 'farlink_healthy{instance="b"}'
        values: 1 1 1 1 0
    alert_rule_test:
      - alertname: FarlinkUnhealthy
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "a has a stalled thread or a port that is down; see farlinkctl status"

  - interval: 1m
    input_series:
      - series: 'farlink_link_silent{instance="a",link="v1"}'
        values: 1x40
      - series: 'farlink_link_silent{instance="b",link="v1"}'
        values: 1x20 0x20
    alert_rule_test:
      - alertname: FarlinkLinksSilent
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a has never heard 1 of its links; are their VLANs on the trunk?"

  - interval: 1m
    input_series:
      - series: 'farlink_link_last_heard_seconds{instance="a",link="v1"}'
        values: 30000
      - series: 'farlink_link_last_heard_seconds{instance="b",link="v1"}'
        values: 900
    alert_rule_test:
      - alertname: FarlinkLinksGoneQuiet
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: a, severity: info}
            exp_annotations:
              summary: "a has not heard 1 of its links for six hours"

  - interval: 1m
    input_series:
      - series: 'farlink_replies_total{instance="a",result="servfail"}'
        values: 0+20x20
      - series: 'farlink_replies_total{instance="b",result="servfail"}'
        values: 0+5x20
      - series: 'farlink_replies_total{instance="a",result="answer"}'
        values: 0+1000x20
      - series: 'farlink_replies_total{instance="b",result="answer"}'
        values: 0+1000x20
    alert_rule_test:
      - alertname: FarlinkFailingQueries
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "a gives SERVFAIL to more than 1% of queries"

  - interval: 1m
    input_series:
      - series: 'farlink_link_held_back_total{instance="a",link="v1"}'
        values: 0+60x30
      - series: 'farlink_link_held_back_total{instance="b",link="v1"}'
        values: 0+6x30
    alert_rule_test:
      - alertname: FarlinkLinkRateLimited
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: a, link: v1, severity: warning}
            exp_annotations:
              summary: "v1 has more questions than its rate can carry"

  - interval: 1m
    input_series:
      - series: 'farlink_frames_dropped_total{instance="a",reason="link_ring_full"}'
        values: 0+600x20
      - series: 'farlink_frames_dropped_total{instance="b",reason="not_for_us"}'
        values: 0+600x20
    alert_rule_test:
      - alertname: FarlinkLosingFrames
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, reason: link_ring_full, severity: warning}
            exp_annotations:
              summary: "a loses frames: link_ring_full"

  - interval: 1m
    input_series:
      - series: 'farlink_cache_events_total{instance="a",event="evicted"}'
        values: 0+1x30
      - series: 'farlink_cache_events_total{instance="b",event="evicted"}'
        values: 7x30
    alert_rule_test:
      - alertname: FarlinkCacheFull
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: a, event: evicted, severity: warning}
            exp_annotations:
              summary: "a gives up live records to stay within its cache limits"

  - interval: 1m
    input_series:
      - series: 'farlink_reloads_refused_total{instance="a"}'
        values: 0 1x9
      - series: 'farlink_reloads_refused_total{instance="b"}'
        values: 0 1x9
      - series: 'farlink_reloads_total{instance="a"}'
        values: 0x9
      - series: 'farlink_reloads_total{instance="b"}'
        values: 0 0 1x9
    alert_rule_test:
      - alertname: FarlinkReloadRefused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a refused a reload, and runs on its old configuration"

  - interval: 1m
    input_series:
      - series: 'farlink_zeroconf_offline{instance="a"}'
        values: 1x9
      - series: 'farlink_zeroconf_offline{instance="b"}'
        values: 0x6 1 0 1
      - series: 'farlink_zeroconf_conflicts{instance="b"}'
        values: 2x9
    alert_rule_test:
      - alertname: FarlinkEtcdOutOfReach
        eval_time: 9m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a cannot reach etcd, and takes no new registrations"
      - alertname: FarlinkNameConflict
        eval_time: 9m
        exp_alerts:
          - exp_labels: {instance: b, severity: warning}
            exp_annotations:
              summary: "b has a conflict of names; see farlinkctl network"

  - interval: 1m
    input_series:
      - series: 'farlink_incomplete{instance="a",cause="cache_records",setting="cache-records"}'
        values: 3x15
      - series: 'farlink_incomplete{instance="a",cause="list_cut",setting="none"}'
        values: 0x15
      - series: 'farlink_incomplete{instance="b",cause="reply_budget",setting="reply-budget"}'
        values: 0x6 1x5 0x3
    alert_rule_test:
      - alertname: FarlinkAnswersIncomplete
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, cause: cache_records, setting: cache-records, severity: warning}
            exp_annotations:
              summary: >-
                a gives incomplete answers: cache_records (setting to change: cache-records);
                farlinkctl status names the links
