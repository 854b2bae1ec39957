# Merge this into your own configuration. The target is the scheduler, or `serve`, at TRIALWATCH_METRICS_PORT.
rule_files: [rules.yml]

scrape_configs:
  - job_name: trialwatch
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9464"]
