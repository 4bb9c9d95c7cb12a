global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

# The rules and dashboards expect job names that start with "rampwatch".
scrape_configs:
  - job_name: rampwatch
    authorization:
      credentials_file: /run/rampwatch/token
    static_configs:
      - targets: ["service:8750"]

  # On one machine, leave this job out.
  - job_name: rampwatch-worker
    authorization:
      credentials_file: /run/rampwatch/token
    static_configs:
      - targets: ["worker-1:8751", "worker-2:8751"]
