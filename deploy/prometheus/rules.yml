# Alert rules for trialwatch, scraped as the job `trialwatch`. docs/monitoring.md says what each metric may betray.
groups:
  - name: trialwatch
    rules:
      - alert: TrialwatchDown
        expr: absent(up{job="trialwatch"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No trialwatch scheduler answers, so nothing scheduled is happening. Check that it runs.

      - alert: TrialwatchDatabaseDown
        expr: trialwatch_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database does not answer. No event is stored, and no site can allocate.

      - alert: TrialwatchBrokerDown
        expr: trialwatch_broker_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Redis does not answer. Events are stored, but wait to be evaluated.

      - alert: TrialwatchWorkerDown
        expr: trialwatch_worker_up{queue!="duty"} == 0 and ignoring (queue) (trialwatch_broker_up + trialwatch_database_up == 2)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers on the {{ $labels.queue }} queue.

      - alert: TrialwatchDutyWorkerDown
        expr: trialwatch_worker_up{queue="duty"} == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: No worker answers on the duty queue, so no report is made and no log is checked.

      - alert: TrialwatchNotSweeping
        expr: trialwatch_sweep_age_seconds >= 60 and trialwatch_database_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The scheduler is not finishing its sweeps. Read its log.

      - alert: TrialwatchStalled
        expr: trialwatch_stalled == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A trial's data are waiting and no progress is being made. Read the workers' logs.

      - alert: TrialwatchEvaluationLags
        expr: trialwatch_evaluation_lag_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events are waiting over five minutes to be evaluated. Unless an import explains it, add workers.

      - alert: TrialwatchUndelivered
        expr: trialwatch_undelivered_seconds > 0
        labels: {severity: critical}
        annotations:
          summary: A message has not arrived after ten minutes. Check mail and the way out to webhooks, and tell the statisticians.

      - alert: TrialwatchDutiesOverdue
        expr: trialwatch_duty_overdue_seconds >= 7200
        labels: {severity: warning}
        annotations:
          summary: A report or a check of a log is two hours late. Add a duty worker.

      - alert: TrialwatchFeedsOverdue
        expr: trialwatch_feed_overdue_seconds > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Data from other systems are waiting, unseen by any rule. Check the feed workers.

      - alert: TrialwatchFeedFailing
        expr: trialwatch_failing_feeds > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A source has been out of reach for an hour. The trial's data manager can see which.

      - alert: TrialwatchLogDamaged
        expr: trialwatch_failed_log_checks > 0
        labels: {severity: critical}
        annotations:
          summary: A trial's log failed its check. Keep the database and its backups as they are, and call the statisticians.
