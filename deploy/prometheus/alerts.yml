# After a change: promtool test rules alerts.test.yml
groups:
  - name: crossgate-compliance
    rules:
      - alert: CrossgateViolation
        expr: increase(crossgate_route_decisions_total{verdict="violation"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A cross that breaks Rule 539.C reached the exchange on {{ $labels.route }}.
          action: >-
            The route is in monitor mode, which stops nothing. Find the cross and its reason in the console,
            tell compliance, and consider mode = "enforce".

      - alert: CrossgateTradedAhead
        expr: increase(crossgate_alerts_total{reason="TRADED_AHEAD"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: An account that is party to a held cross sent an order in its instrument on {{ $labels.route }}.
          action: >-
            The order was forwarded. Give compliance the order and the cross that the decision names;
            the journal has both in full.

      - alert: CrossgateUndeclaredCross
        expr: increase(crossgate_alerts_total{reason="UNDECLARED_CROSS"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: An order on {{ $labels.route }} would meet a fresh order of the same firm.
          action: >-
            Independent orders may do that lawfully. Ask the desk whether the two were arranged, and if they
            were, tell compliance.

      - alert: CrossgateManyRejections
        expr: increase(crossgate_route_decisions_total{verdict="rejected"}[10m]) > 10
        labels: { severity: warning }
        annotations:
          summary: More than 10 rejections in 10 minutes on {{ $labels.route }}.
          action: >-
            Read the reasons in the console. UNKNOWN_INSTRUMENT calls for an instruments file; most others,
            for a change in how the desk sends its crosses.

      - alert: CrossgateNoEdition
        expr: crossgate_rulebook_info{edition="none"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No edition of the rule covers today on {{ $labels.instance }}, so no cross can be judged.
          action: Check the machine's date, then rules.edition and rules.files.

      - alert: CrossgateHalted
        expr: crossgate_halted == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Route {{ $labels.route }} has been halted for 15 minutes.
          action: A halt outlives a restart. If it has served its purpose, run `crossgate ctl resume`.

  - name: crossgate-availability
    rules:
      - alert: CrossgateDown
        expr: up{job="crossgate"} == 0 or absent(up{job="crossgate"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape the gateway {{ $labels.instance }}.
          action: >-
            Look at the process and the end of its log. If it has stopped, its traders are cut off and their
            orders may still rest at the exchange.

      - alert: CrossgateJournalStalled
        expr: crossgate_journal_stalled == 1
        labels: { severity: critical }
        annotations:
          summary: The journal of {{ $labels.instance }} cannot be written, so nothing is forwarded.
          action: >-
            Not even cancels pass. Free space on the disk of state_dir, without deleting journal segments;
            the gateway then goes on by itself.

      - alert: CrossgateJournalErrors
        expr: increase(crossgate_journal_errors_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The journal of {{ $labels.instance }} has met errors.
          action: The log names the file and the cause. Check the disk, then run `crossgate journal verify`.

      - alert: CrossgateRouteStopped
        expr: crossgate_route_stopped == 1
        labels: { severity: critical }
        annotations:
          summary: Route {{ $labels.route }} is stopped, because it and the exchange disagree on sequence numbers.
          action: >-
            It will not come back by itself, nor with a restart. `crossgate ctl status` says why, and names the
            command that brings it back. Its orders may still rest at the exchange.

      - alert: CrossgateReportsMayBeMissing
        expr: increase(crossgate_missing_report_warnings_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A report from the exchange may not have reached the trader on {{ $labels.route }}.
          action: >-
            `crossgate ctl status` and the log say which. Check the route's open orders and fills with the
            exchange, and tell the desk.

      - alert: CrossgateOrdersInDoubt
        expr: increase(crossgate_unknown_outcome_warnings_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Some orders on {{ $labels.route }} may or may not have entered the exchange.
          action: The log names them. Ask the exchange for their status before the desk sends them again.

      - alert: CrossgateExchangeSessionDown
        expr: crossgate_session_up{side="exchange"} == 0 and crossgate_session_scheduled == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Route {{ $labels.route }} is not logged on to the exchange, so its orders are refused.
          action: >-
            The log says whether the connection or the Logon fails. If the exchange is closed, give the route
            a schedule.

      - alert: CrossgateSessionFlapping
        expr: increase(crossgate_session_logouts_total[10m]) > 3
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.side }} session of {{ $labels.route }} keeps dropping.
          action: Each drop cancels the route's holds. The log gives the reason for each, under "logged out".

      - alert: CrossgateSequenceGaps
        expr: increase(crossgate_sequence_gaps_total[10m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Messages from the {{ $labels.side }} of {{ $labels.route }} keep going missing.
          action: Look in the log for garbled messages, and ask the peer whether two programs share its session.

      - alert: CrossgatePeerNotReading
        expr: crossgate_session_unsent_bytes > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.side }} of {{ $labels.route }} takes messages more slowly than they come.
          action: Check the peer and the network. At limits.unsent_bytes the gateway disconnects it.

      - alert: CrossgateIrregularReports
        expr: increase(crossgate_irregular_messages_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The exchange of {{ $labels.route }} has sent faulty messages, which the gateway accepted.
          action: The log names each kind of fault once, and the journal has the messages. Show them to the exchange.

  - name: crossgate-ilink3
    rules:
      - alert: CrossgateNotApplied
        expr: increase(crossgate_ilink3_not_applied_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Requests went missing in the {{ $labels.side }} session of {{ $labels.route }}.
          action: The trader was told, and nothing is sent again. Check with the desk, and look for a drop in the log.

      - alert: CrossgateReportsDelayed
        expr: crossgate_ilink3_recovering == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: For a minute, reports on {{ $labels.route }} have waited behind a gap, so the desk sees no new fills.
          action: Tell the desk, and ask the exchange why its retransmission is slow.

      # One change a week is usual.
      - alert: CrossgateUuidsChanging
        expr: increase(crossgate_ilink3_new_uuids_total[1h]) >= 2
        labels: { severity: warning }
        annotations:
          summary: Route {{ $labels.route }} has changed its UUID more than once in an hour.
          action: Look for a second program on the same session ID, and reconcile the route's orders.

  - name: crossgate-expiry
    rules:
      - alert: CrossgateKeyExpiring
        expr: crossgate_ilink3_key_expiry_timestamp_seconds - time() < 21 * 86400
        labels: { severity: warning }
        annotations:
          summary: The iLink 3 key of {{ $labels.route }} expires within 21 days. After that it cannot log on.
          action: Get a new key from the exchange, put it in route.exchange.ilink, and restart outside trading hours.

      - alert: CrossgateCertificateExpiring
        expr: crossgate_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: { severity: warning }
        annotations:
          summary: The file in {{ $labels.setting }} on {{ $labels.instance }} expires within 21 days.
          action: Replace the file, run `crossgate check`, and restart outside trading hours.

  - name: crossgate-speed
    rules:
      - alert: CrossgateSlow
        expr: histogram_quantile(0.99, rate(crossgate_added_latency_seconds_bucket[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of reads take {{ $labels.instance }} over 10 ms.
          action: Check the disk, above all with journal.fsync, and whether the gateway has a core to itself.

      - alert: CrossgateLateReleases
        expr: histogram_quantile(0.99, rate(crossgate_release_lateness_seconds_bucket[10m])) > 0.1
        labels: { severity: warning }
        annotations:
          summary: Holds on {{ $labels.instance }} leave over 100 ms after they are due.
          action: >-
            They still enter inside their windows. Look at event-loop lag, and at unsent bytes towards the
            exchange.

      - alert: CrossgateEventLoopLag
        expr: histogram_quantile(0.99, rate(crossgate_event_loop_lag_seconds_bucket[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Timers on {{ $labels.instance }} fire over 50 ms late.
          action: Look for CPU limits, swapping and busy neighbours. If its core is full, move routes to another gateway.

  - name: crossgate-watchers
    rules:
      - alert: CrossgateMqttDisconnected
        expr: crossgate_mqtt_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The gateway {{ $labels.instance }} is not connected to its MQTT broker.
          action: Events wait in the journal. The log gives the cause, under "MQTT is not publishing".

      - alert: CrossgateMqttBehind
        expr: crossgate_mqtt_backlog_records > 100000 and crossgate_mqtt_connected == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: MQTT on {{ $labels.instance }} is connected but far behind the journal.
          action: If the backlog is not falling, check the broker, and that the machine has a core to spare.

      - alert: CrossgateMqttDropped
        expr: increase(crossgate_mqtt_dropped_records_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: Retention removed records on {{ $labels.instance }} before MQTT had read them.
          action: Tell the subscribers that they have a gap, and raise journal.retention_days.

      - alert: CrossgateLogsDropped
        expr: increase(crossgate_logs_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The gateway {{ $labels.instance }} has dropped log lines.
          action: Mend whatever reads its stderr. The journal still has every decision.

  - name: crossgate-cluster
    rules:
      - alert: CrossgateClusterUnreachable
        expr: crossgate_cluster_connected == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The gateway {{ $labels.instance }} cannot reach NATS, so crosses that need a claim are rejected.
          action: Restore a majority of the NATS servers, or the way to them. The gateway recovers by itself.

      - alert: CrossgateNobodyServing
        expr: max by (job, pair) (crossgate_cluster_serving) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: No gateway holds the lease for these routes, so their traders cannot log on.
          action: Check NATS first, then each node's log for why it has not taken over.

      # A gateway that never had a standby does not miss one.
      - alert: CrossgateStandbyLost
        expr: >-
          max by (job, pair) (crossgate_cluster_standby_ready) == 0
          and max by (job, pair) (max_over_time(crossgate_cluster_standby_ready[1d])) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No standby is ready to take over.
          action: Start the standby, or read in its log why it has not caught up.

      - alert: CrossgateClusterRolledBack
        expr: increase(crossgate_cluster_rollbacks_total[30m]) > 0
        labels: { severity: critical }
        annotations:
          summary: NATS has lost messages that it had acknowledged, in the {{ $labels.stream }} stream.
          action: >-
            Check that each server has sync_interval: always, and a sound disk. RFQs from before back no cross,
            so the desks must send them again.

      - alert: CrossgateLeaseInDoubt
        expr: crossgate_cluster_lease_in_doubt == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The gateway {{ $labels.instance }} will not serve, because NATS may have lost its group's lease.
          action: Start the node that its log names, or restore that node's way to NATS.

      - alert: CrossgateTooFewReplicas
        expr: crossgate_cluster_missing_replicas > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.stream }} stream has fewer replicas than NATS has servers.
          action: Run the `nats stream edit` command that the log gives.
