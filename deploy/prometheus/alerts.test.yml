# promtool test rules alerts.test.yml
# Series have one sample a minute. Each case is quiet at first; then its alerts, and no others, are firing.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a violation
    interval: 1m
    input_series:
      - &scraped { series: 'up{job="crossgate"}', values: 1x30 }
      - { series: 'crossgate_route_decisions_total{verdict="violation"}', values: 0x5 1x5 }
      - { series: 'crossgate_route_decisions_total{verdict="compliant"}', values: 0+9x10 }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateViolation"}', value: 1 }

  - name: a stopped route
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_route_stopped{route="desk1"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateRouteStopped"}', value: 1 }

  - name: a report that could not be delivered
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_missing_report_warnings_total{route="desk1"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateReportsMayBeMissing"}', value: 1 }

  - name: orders in doubt
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_unknown_outcome_warnings_total{route="desk1"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateOrdersInDoubt"}', value: 1 }

  - name: trading ahead
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_alerts_total{reason="TRADED_AHEAD"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateTradedAhead"}', value: 1 }

  - name: an undeclared cross
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_alerts_total{reason="UNDECLARED_CROSS"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateUndeclaredCross"}', value: 1 }

  - name: a few rejections, then many
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_route_decisions_total{verdict="rejected"}', values: 0+1x5 20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateManyRejections"}', value: 1 }

  - name: no edition
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_rulebook_info{edition="2020-04-06"}', values: 1x5 stale }
      - { series: 'crossgate_rulebook_info{edition="none"}', values: _x6 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateNoEdition"}', value: 1 }

  - name: a forgotten halt
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_halted', values: 1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="CrossgateHalted"}', value: 1 }

  - name: a failing scrape
    interval: 1m
    input_series:
      - { series: 'up{job="crossgate"}', values: 1x5 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateDown"}', value: 1 }

  - name: a target that has gone
    interval: 1m
    input_series:
      - { series: 'up{job="crossgate"}', values: 1x5 stale }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateDown"}', value: 1 }

  - name: a full disk
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_journal_stalled', values: 0x5 1x5 }
      - { series: 'crossgate_journal_errors_total', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateJournalErrors"}', value: 1 }
          - { labels: '{alertname="CrossgateJournalStalled"}', value: 1 }

  - name: an exchange session that is down when its hours begin
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_session_up{side="exchange"}', values: 0x10 }
      - { series: 'crossgate_session_scheduled{side="exchange"}', values: 0x5 1x5 }
      - { series: 'crossgate_session_up{side="trader"}', values: 0x10 }
      - { series: 'crossgate_session_scheduled{side="trader"}', values: 1x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateExchangeSessionDown"}', value: 1 }

  - name: one logout, then many
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_session_logouts_total', values: 0 1x4 6 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateSessionFlapping"}', value: 1 }

  - name: one gap, then many
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_sequence_gaps_total', values: 0 1x4 6 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateSequenceGaps"}', value: 1 }

  - name: a brief backlog, then a lasting one
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_session_unsent_bytes', values: 0 900 0 0 0 0 900 900 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgatePeerNotReading"}', value: 1 }

  - name: slow reads
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_added_latency_seconds_bucket{le="0.01"}', values: 0+100x5 550+50x20 }
      - { series: 'crossgate_added_latency_seconds_bucket{le="1.0"}', values: 0+100x26 }
      - { series: 'crossgate_added_latency_seconds_bucket{le="+Inf"}', values: 0+100x26 }
    promql_expr_test:
      - { expr: *firing, eval_time: 15m, exp_samples: [] }
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - { labels: '{alertname="CrossgateSlow"}', value: 1 }

  - name: late releases
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_release_lateness_seconds_bucket{le="0.1"}', values: 0+100x5 550+50x20 }
      - { series: 'crossgate_release_lateness_seconds_bucket{le="1.0"}', values: 0+100x26 }
      - { series: 'crossgate_release_lateness_seconds_bucket{le="+Inf"}', values: 0+100x26 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateLateReleases"}', value: 1 }

  - name: a lagging loop
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_event_loop_lag_seconds_bucket{le="0.05"}', values: 0+100x5 550+50x20 }
      - { series: 'crossgate_event_loop_lag_seconds_bucket{le="1.0"}', values: 0+100x26 }
      - { series: 'crossgate_event_loop_lag_seconds_bucket{le="+Inf"}', values: 0+100x26 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="CrossgateEventLoopLag"}', value: 1 }

  - name: a broker outage
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_mqtt_connected', values: 1x5 0x20 }
      - { series: 'crossgate_mqtt_backlog_records', values: 0x5 200000x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 7m, exp_samples: [] }
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="CrossgateMqttDisconnected"}', value: 1 }

  - name: a broker that cannot keep up
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_mqtt_connected', values: 1x20 }
      - { series: 'crossgate_mqtt_backlog_records', values: 200000x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="CrossgateMqttBehind"}', value: 1 }

  - name: records past retention
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_mqtt_dropped_records_total', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateMqttDropped"}', value: 1 }

  - name: a blocked log
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_logs_dropped_total', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateLogsDropped"}', value: 1 }

  - name: NATS out of reach
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_connected', values: 1x5 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateClusterUnreachable"}', value: 1 }

  - name: a takeover, then nobody, while another pair serves
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_serving{pair="one", instance="a"}', values: 1 1 0x10 }
      - { series: 'crossgate_cluster_serving{pair="one", instance="b"}', values: 0 0 1 1 1 1 0x5 }
      - { series: 'crossgate_cluster_serving{pair="two", instance="c"}', values: 1x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateNobodyServing"}', value: 1 }

  - name: a lost standby, beside a gateway that never had one
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_standby_ready{pair="one"}', values: 1x5 0x20 }
      - { series: 'crossgate_cluster_standby_ready{pair="two"}', values: 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="CrossgateStandbyLost"}', value: 1 }

  - name: a rollback of NATS
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_rollbacks_total{stream="log"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateClusterRolledBack"}', value: 1 }

  - name: a lease in doubt
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_lease_in_doubt', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateLeaseInDoubt"}', value: 1 }

  - name: a stream with one replica
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_cluster_missing_replicas{stream="ledger"}', values: 0x5 2x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="CrossgateTooFewReplicas"}', value: 1 }

  - name: irregular reports
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_irregular_messages_total{route="desk1"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateIrregularReports"}', value: 1 }

  - name: a NotApplied
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_ilink3_not_applied_total{route="desk1", side="exchange"}', values: 0x5 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateNotApplied"}', value: 1 }

  - name: a gap that is filled at once, and one that is not
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_ilink3_recovering', values: 0 1 0 0 0 0 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="CrossgateReportsDelayed"}', value: 1 }

  - name: the week's new UUID, and then another
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_ilink3_new_uuids_total', values: 0x10 1x9 2x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 20m, exp_samples: [] }
      - expr: *firing
        eval_time: 21m
        exp_samples:
          - { labels: '{alertname="CrossgateUuidsChanging"}', value: 1 }

  - name: a key that expires 21 days and 5 minutes from the start
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_ilink3_key_expiry_timestamp_seconds', values: 1814700x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateKeyExpiring"}', value: 1 }

  - name: a certificate that does the same
    interval: 1m
    input_series:
      - *scraped
      - { series: 'crossgate_certificate_expiry_timestamp_seconds', values: 1814700x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="CrossgateCertificateExpiring"}', value: 1 }
