# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: passing trouble wakes nobody
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1 1 0 1x20'}
      - {series: trialwatch_database_up, values: '1 1 1 1 0 1x20'}
      - {series: trialwatch_broker_up, values: '1 0 1x20'}
      - {series: 'trialwatch_worker_up{queue="evaluate"}', values: '0 1x20'}
      - {series: 'trialwatch_worker_up{queue="duty"}', values: '0x20'}
      - {series: trialwatch_sweep_age_seconds, values: '0 10 0x20'}
      - {series: trialwatch_stalled, values: '0 1 0x20'}
      - {series: trialwatch_evaluation_lag_seconds, values: '0 200 400 600 0x20'}
      - {series: trialwatch_undelivered_seconds, values: '0x20'}
      - {series: trialwatch_duty_overdue_seconds, values: '3600x20'}
      - {series: trialwatch_feed_overdue_seconds, values: '0 400 0x20'}
      - {series: trialwatch_failing_feeds, values: '1x20'}
      - {series: trialwatch_failed_log_checks, values: '0x20'}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: a scheduler that does not answer, or is not found
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1 0 0 0 stale'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="TrialwatchDown"}', value: 1}
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="TrialwatchDown"}', value: 1}

  - name: the database is blamed, and not the workers or the sweep
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1x10'}
      - {series: trialwatch_database_up, values: '0x10'}
      - {series: trialwatch_broker_up, values: '1x10'}
      - {series: 'trialwatch_worker_up{queue="evaluate"}', values: '0x10'}
      - {series: trialwatch_sweep_age_seconds, values: '0+60x10'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="TrialwatchDatabaseDown"}', value: 1}

  - name: Redis is blamed, and not the workers
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1x10'}
      - {series: trialwatch_database_up, values: '1x10'}
      - {series: trialwatch_broker_up, values: '0x10'}
      - {series: 'trialwatch_worker_up{queue="evaluate"}', values: '0x10'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="TrialwatchBrokerDown"}', value: 1}

  - name: a silent worker is named, and the duty worker is given two hours
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1x130'}
      - {series: trialwatch_database_up, values: '1x130'}
      - {series: trialwatch_broker_up, values: '1x130'}
      - {series: 'trialwatch_worker_up{queue="evaluate"}', values: '1x130'}
      - {series: 'trialwatch_worker_up{queue="deliver"}', values: '0x5 1x125'}
      - {series: 'trialwatch_worker_up{queue="duty"}', values: '0x130'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="TrialwatchWorkerDown", queue="deliver"}', value: 1}
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="TrialwatchDutyWorkerDown", queue="duty"}', value: 1}

  - name: work that is not getting done
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1x10'}
      - {series: trialwatch_database_up, values: '1x10'}
      - {series: trialwatch_sweep_age_seconds, values: '0+60x10'}
      - {series: trialwatch_stalled, values: '1x10'}
      - {series: trialwatch_evaluation_lag_seconds, values: '120+60x10'}
      - {series: trialwatch_feed_overdue_seconds, values: '120+60x10'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="TrialwatchNotSweeping"}', value: 1}
          - {labels: '{alertname="TrialwatchStalled"}', value: 1}
          - {labels: '{alertname="TrialwatchEvaluationLags"}', value: 1}
          - {labels: '{alertname="TrialwatchFeedsOverdue"}', value: 1}

  - name: what is already late or broken when it shows fires at once
    interval: 1m
    input_series:
      - {series: 'up{job="trialwatch"}', values: '1x60'}
      - {series: trialwatch_undelivered_seconds, values: '600 0x60'}
      - {series: trialwatch_duty_overdue_seconds, values: '7200 0x60'}
      - {series: trialwatch_failed_log_checks, values: '1 0x60'}
      - {series: trialwatch_failing_feeds, values: '1x60'}
    promql_expr_test:
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples:
          - {labels: '{alertname="TrialwatchUndelivered"}', value: 1}
          - {labels: '{alertname="TrialwatchDutiesOverdue"}', value: 1}
          - {labels: '{alertname="TrialwatchLogDamaged"}', value: 1}
      - expr: sum by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples:
          - {labels: '{alertname="TrialwatchFeedFailing"}', value: 1}
